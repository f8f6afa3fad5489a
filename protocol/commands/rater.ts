import { declareCommand, ENTRY } from './declaration.js';

export const RATE = declareCommand({
  name: 'rate',
  type: 24,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  summary: "Add a step to a rater's partition; it is taken off after its ttl",
  fields: { ...ENTRY, step: 'integer', partition: 'label', ttl: 'duration?' },
});

export const RATES = declareCommand({
  name: 'rates',
  type: 27,
  right: 'read',
  route: 'state',
  isRouted: true,
  writes: false,
  pairs: true,
  summary: "Read the count of each of a rater's partitions",
  fields: ENTRY,
});
