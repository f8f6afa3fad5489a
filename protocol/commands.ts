// The command table. Codecs, the CLI and its help all derive from it; every export is a declaration.
import { declareCommand, ENTRY } from './declaration.js';

export * from './breaker-commands.js';
export * from './limit-commands.js';
export * from './operator-commands.js';

export const KEEP = declareCommand({
  name: 'keep',
  type: 22,
  writes: true,
  replays: true,
  summary: 'Store a value, replacing the old one and its ttl',
  fields: { ...ENTRY, value: 'value', ttl: 'duration?' },
});

export const GET = declareCommand({
  name: 'get',
  type: 21,
  writes: false,
  summary: "Read a value, a total, a queue's oldest value or a partition's percentage",
  fields: { ...ENTRY, partition: 'label?' },
});

export const COUNT = declareCommand({
  name: 'count',
  type: 23,
  writes: true,
  replays: true,
  summary: 'Add a step to a counter; it is taken off after its ttl',
  fields: { ...ENTRY, step: 'integer', ttl: 'duration?' },
});

export const TOTAL = declareCommand({
  name: 'total',
  type: 26,
  writes: false,
  summary: "Read a counter's total, 0 if it is absent",
  fields: ENTRY,
});

export const RATE = declareCommand({
  name: 'rate',
  type: 24,
  writes: true,
  replays: true,
  summary: "Add a step to a rater's partition; it is taken off after its ttl",
  fields: { ...ENTRY, step: 'integer', partition: 'label', ttl: 'duration?' },
});

export const RATES = declareCommand({
  name: 'rates',
  type: 27,
  writes: false,
  pairs: true,
  summary: "Read the count of each of a rater's partitions",
  fields: ENTRY,
});

export const QUEUE = declareCommand({
  name: 'queue',
  type: 30,
  writes: true,
  replays: true,
  summary: 'Append a value to a queue',
  fields: { ...ENTRY, value: 'value' },
});

export const DEQUEUE = declareCommand({
  name: 'dequeue',
  type: 31,
  writes: true,
  frees: true,
  replays: true,
  summary: "Take a queue's oldest value, waiting for one if asked",
  fields: { ...ENTRY, wait: 'wait?' },
});

export const CLEAR = declareCommand({
  name: 'clear',
  type: 20,
  writes: true,
  frees: true,
  summary: 'Remove an entry',
  fields: ENTRY,
});

export const CLEAR_SCOPE = declareCommand({
  name: 'clear-scope',
  type: 25,
  writes: true,
  frees: true,
  replays: true,
  summary: 'Remove every entry of a scope',
  fields: { scope: 'scope' },
});

export const PUBLISH = declareCommand({
  name: 'publish',
  type: 42,
  writes: false,
  summary: 'Send a message to whoever is subscribed to a channel now',
  fields: { scope: 'scope', channel: 'key', message: 'value' },
});

export const SUBSCRIBE = declareCommand({
  name: 'subscribe',
  type: 43,
  writes: false,
  internal: true,
  summary: "Receive a channel's messages",
  fields: { scope: 'scope', channel: 'key' },
});

export const UNSUBSCRIBE = declareCommand({
  name: 'unsubscribe',
  type: 44,
  writes: false,
  internal: true,
  summary: "Stop receiving a channel's messages",
  fields: { scope: 'scope', channel: 'key' },
});

export const PING = declareCommand({
  name: 'ping',
  type: 32,
  writes: false,
  summary: 'Check that the server answers',
  fields: {},
});

export const HELLO = declareCommand({
  name: 'hello',
  type: 28,
  writes: false,
  internal: true,
  pairs: true,
  summary: "Give a name and a password, and read the server's version and limits",
  fields: { name: 'label?', password: 'value?', operator: 'integer?' },
});

export const CANCEL = declareCommand({
  name: 'cancel',
  type: 29,
  writes: false,
  internal: true,
  summary: 'End a waiting command of this connection',
  fields: { request: 'integer' },
});

export const REDIS_WORDS = declareCommand({
  name: 'redis',
  type: 60,
  writes: true,
  internal: true,
  summary: 'Run a Redis command in a scope',
  fields: { scope: 'scope', words: 'value', wait: 'wait?' },
});

export const BATCH = declareCommand({
  name: 'batch',
  type: 61,
  writes: true,
  internal: true,
  summary: 'Run several commands with none between them',
  fields: { frames: 'value' },
});
