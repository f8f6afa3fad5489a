import { declareCommand, ENTRY } from './declaration.js';

export const COUNT = declareCommand({
  name: 'count',
  type: 23,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  summary: 'Add a step to a counter; it is taken off after its ttl',
  fields: { ...ENTRY, step: 'integer', ttl: 'duration?' },
});

export const TOTAL = declareCommand({
  name: 'total',
  type: 26,
  right: 'read',
  route: 'state',
  isRouted: true,
  writes: false,
  summary: "Read a counter's total, 0 if it is absent",
  fields: ENTRY,
});
