import { declareCommand, ENTRY } from './declaration.js';

const holderFields = { ...ENTRY, holder: 'integer' } as const;

export const LOCK_ACQUIRE = declareCommand({
  name: 'lock acquire',
  isBatchable: true,
  type: 50,
  right: 'write',
  route: 'lock',
  writes: true,
  internal: true,
  summary: 'Take a lease, waiting for it if asked',
  fields: { ...holderFields, lease: 'duration', permits: 'integer?', wait: 'wait?' },
});

export const LOCK_EXTEND = declareCommand({
  name: 'lock extend',
  isBatchable: true,
  type: 51,
  right: 'write',
  route: 'state',
  writes: true,
  frees: true,
  internal: true,
  summary: 'Extend a lease to this long from now',
  fields: { ...holderFields, lease: 'duration' },
});

export const LOCK_RELEASE = declareCommand({
  name: 'lock release',
  isBatchable: true,
  type: 52,
  right: 'write',
  route: 'lock',
  writes: true,
  frees: true,
  internal: true,
  summary: 'End a lease',
  fields: holderFields,
});

export const LOCK_LIST = declareCommand({
  name: 'lock list',
  type: 96,
  right: 'listing',
  route: 'lock-list',
  isLinear: true,
  writes: false,
  columns: ['scope', 'key', 'holders', 'heldBy', 'heldMs', 'leftMs', 'waiters', 'waiting'],
  summary: 'List the locks, the longest held first',
  fields: { scope: 'scope?' },
});

export const LOCK_SHOW = declareCommand({
  name: 'lock show',
  type: 97,
  right: 'read',
  route: 'state',
  writes: false,
  columns: ['state', 'client', 'forMs', 'leftMs'],
  summary: "List a lock's holders, and then its waiters in order",
  fields: ENTRY,
});
