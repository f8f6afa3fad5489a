import { declareCommand, ENTRY } from './declaration.js';

const holderFields = { ...ENTRY, holder: 'integer' } as const;

export const LOCK_ACQUIRE = declareCommand({
  name: 'lock acquire',
  isBatchable: true,
  type: 50,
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
  route: 'lock',
  writes: true,
  frees: true,
  internal: true,
  summary: 'End a lease',
  fields: holderFields,
});
