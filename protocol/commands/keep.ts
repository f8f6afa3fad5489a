import { declareCommand, ENTRY } from './declaration.js';

export const KEEP = declareCommand({
  name: 'keep',
  type: 22,
  right: 'write',
  route: 'forward',
  forwardAs: { name: 'set', keyType: 'string' },
  writes: true,
  replays: true,
  summary: 'Store a value, replacing the old one and its ttl',
  fields: { ...ENTRY, value: 'value', ttl: 'duration?' },
});
