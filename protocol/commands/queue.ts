import { declareCommand, ENTRY } from './declaration.js';

export const QUEUE = declareCommand({
  name: 'queue',
  type: 30,
  right: 'write',
  route: 'forward',
  forwardAs: { name: 'rpush', keyType: 'list' },
  writes: true,
  replays: true,
  summary: 'Append a value to a queue',
  fields: { ...ENTRY, value: 'value' },
});

export const DEQUEUE = declareCommand({
  name: 'dequeue',
  type: 31,
  right: 'write',
  route: 'forward',
  forwardAs: { name: 'lpop', keyType: 'list' },
  writes: true,
  frees: true,
  replays: true,
  summary: "Take a queue's oldest value, waiting for one if asked",
  fields: { ...ENTRY, wait: 'wait?' },
});
