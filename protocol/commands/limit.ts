import { declareCommand, ENTRY, REASON } from './declaration.js';

const chargeFields = { ...ENTRY, quota: 'label', cost: 'integer?' } as const;

/** The items of the reply to a take, a peek or a refund. */
const decisionItems = ['allowed', 'remaining', 'retryAfterMs', 'resetAfterMs', 'quotaIndex'];

export const LIMIT_TAKE = declareCommand({
  name: 'limit take',
  type: 45,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  items: decisionItems,
  summary: 'Charge a cost, 1 by default, if it fits a quota such as 100/1m',
  fields: chargeFields,
});

export const LIMIT = declareCommand({
  name: 'limit',
  type: 62,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  internal: true,
  isBatchable: true,
  summary: "Like take, but replies with the four items of RESP's LIMIT",
  fields: chargeFields,
});

export const LIMIT_PEEK = declareCommand({
  name: 'limit peek',
  type: 46,
  right: 'read',
  route: 'state',
  isRouted: true,
  writes: false,
  items: decisionItems,
  summary: 'Ask whether a cost would fit, and charge nothing',
  fields: chargeFields,
});

export const LIMIT_REFUND = declareCommand({
  name: 'limit refund',
  type: 47,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  items: decisionItems,
  summary: 'Give a cost back',
  fields: chargeFields,
});

export const LIMIT_BLOCK = declareCommand({
  name: 'limit block',
  type: 48,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  summary: 'Refuse a key everything for a time',
  fields: { ...ENTRY, duration: 'duration', ...REASON },
});

export const LIMIT_RESET = declareCommand({
  name: 'limit reset',
  type: 49,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  frees: true,
  summary: "Forget a key's use, and its block",
  fields: { ...ENTRY, ...REASON },
});

export const LIMIT_LEASE = declareCommand({
  name: 'limit lease',
  type: 68,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  internal: true,
  summary: 'Report on a lease, charge some takes, and ask for tokens to spend in the client',
  fields: {
    ...ENTRY,
    quota: 'label',
    id: 'integer',
    spends: 'value',
    kept: 'integer',
    costs: 'value',
    nextCost: 'integer',
    wanted: 'integer',
    duration: 'duration',
    admitted: 'integer',
    refused: 'integer',
    shadow: 'integer?',
  },
});

export const LIMIT_TAKE_ALL = declareCommand({
  name: 'limit take all',
  type: 69,
  right: 'parts',
  route: 'take-all',
  isRouted: true,
  writes: true,
  internal: true,
  summary: 'Charge several keys, all or none',
  fields: { takes: 'value', shadow: 'integer?' },
});

export const LIMIT_UNDO = declareCommand({
  name: 'limit undo',
  type: 70,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  internal: true,
  summary: 'Give back the cost that was charged at a given time',
  fields: { ...ENTRY, quota: 'label', cost: 'integer', chargedAt: 'integer' },
});

export const LIMIT_SHADOW = declareCommand({
  name: 'limit shadow',
  type: 91,
  right: 'write',
  route: 'state',
  isRouted: true,
  writes: true,
  replays: true,
  items: decisionItems,
  summary: 'Like take, for a caller that goes ahead whatever the answer',
  fields: chargeFields,
});

export const LIMIT_SHOW = declareCommand({
  name: 'limit show',
  type: 92,
  right: 'read',
  route: 'state',
  isRouted: true,
  writes: false,
  pairs: true,
  summary: "Read a key's use, quota, block and override",
  fields: ENTRY,
});

export const LIMIT_OVERRIDE = declareCommand({
  name: 'limit override',
  type: 93,
  right: 'admin',
  route: 'override',
  writes: true,
  frees: true,
  summary: 'Give a key, or with limiter:* a whole limiter, another quota',
  fields: { ...ENTRY, quota: 'label', for: 'duration?', ...REASON },
});

export const LIMIT_LIFT = declareCommand({
  name: 'limit lift',
  type: 94,
  right: 'admin',
  route: 'override',
  writes: true,
  frees: true,
  summary: 'End an override',
  fields: { ...ENTRY, ...REASON },
});

export const LIMIT_OVERRIDES = declareCommand({
  name: 'limit overrides',
  type: 95,
  right: 'listing',
  route: 'override',
  writes: false,
  columns: ['scope', 'key', 'quota', 'leftMs', 'user', 'reason'],
  summary: 'List the overrides',
  fields: { scope: 'scope?' },
});
