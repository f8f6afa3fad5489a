import { declareCommand } from './declaration.js';

export const PING = declareCommand({
  name: 'ping',
  type: 32,
  right: 'none',
  route: 'local',
  writes: false,
  summary: 'Check that the server answers',
  fields: {},
});

export const HELLO = declareCommand({
  name: 'hello',
  type: 28,
  right: 'none',
  route: 'local',
  writes: false,
  internal: true,
  pairs: true,
  summary: "Give a name, a user and a password, and read the server's version and limits",
  fields: { name: 'label?', password: 'value?', operator: 'integer?', user: 'label?' },
});

export const CANCEL = declareCommand({
  name: 'cancel',
  type: 29,
  right: 'none',
  route: 'cancel',
  writes: false,
  internal: true,
  summary: 'End a waiting command of this connection',
  fields: { request: 'integer' },
});
