// The commands that work on an entry of any type.
import { declareCommand, ENTRY, REASON } from './declaration.js';

export const GET = declareCommand({
  name: 'get',
  type: 21,
  right: 'read',
  route: 'forward',
  forwardAs: { name: 'get', keyType: 'string' },
  writes: false,
  summary: "Read a value, a total, a queue's oldest value or a partition's percentage",
  fields: { ...ENTRY, partition: 'label?' },
});

export const CLEAR = declareCommand({
  name: 'clear',
  type: 20,
  right: 'write',
  route: 'delete',
  forwardAs: { name: 'unlink', keyType: '*' },
  writes: true,
  frees: true,
  summary: 'Remove an entry',
  fields: { ...ENTRY, ...REASON },
});

export const CLEAR_SCOPE = declareCommand({
  name: 'clear-scope',
  type: 25,
  right: 'admin',
  route: 'scan',
  isLinear: true,
  writes: true,
  frees: true,
  replays: true,
  summary: 'Remove every entry of a scope',
  fields: { scope: 'scope', ...REASON },
});

export const INSPECT = declareCommand({
  name: 'inspect',
  type: 67,
  right: 'read',
  route: 'state',
  writes: false,
  internal: true,
  summary: 'Describe an entry for the dashboard',
  fields: ENTRY,
});
