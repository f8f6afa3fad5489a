import { declareCommand } from './declaration.js';

export const PUBLISH = declareCommand({
  name: 'publish',
  type: 42,
  right: 'write',
  route: 'publish',
  writes: false,
  summary: 'Send a message to whoever is subscribed to a channel now',
  fields: { scope: 'scope', channel: 'key', message: 'value' },
});

export const SUBSCRIBE = declareCommand({
  name: 'subscribe',
  type: 43,
  right: 'read',
  route: 'subscribe',
  writes: false,
  internal: true,
  summary: "Receive a channel's messages",
  fields: { scope: 'scope', channel: 'key' },
});

export const UNSUBSCRIBE = declareCommand({
  name: 'unsubscribe',
  type: 44,
  right: 'none',
  route: 'unsubscribe',
  writes: false,
  internal: true,
  summary: "Stop receiving a channel's messages",
  fields: { scope: 'scope', channel: 'key' },
});
