import { declareCommand, ENTRY } from './declaration.js';

const chargeFields = { ...ENTRY, quota: 'label', cost: 'integer?' } as const;

/** The items of the reply to a take, a peek or a refund. */
const decisionItems = ['allowed', 'remaining', 'retryAfterMs', 'resetAfterMs', 'quotaIndex'];

export const LIMIT_TAKE = declareCommand({
  name: 'limit take',
  type: 45,
  route: 'state',
  writes: true,
  replays: true,
  items: decisionItems,
  summary: 'Charge a cost, 1 by default, if it fits a quota such as 100/1m',
  fields: chargeFields,
});

export const LIMIT = declareCommand({
  name: 'limit',
  type: 62,
  route: 'state',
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
  route: 'state',
  writes: false,
  items: decisionItems,
  summary: 'Ask whether a cost would fit, and charge nothing',
  fields: chargeFields,
});

export const LIMIT_REFUND = declareCommand({
  name: 'limit refund',
  type: 47,
  route: 'state',
  writes: true,
  items: decisionItems,
  summary: 'Give a cost back',
  fields: chargeFields,
});

export const LIMIT_BLOCK = declareCommand({
  name: 'limit block',
  type: 48,
  route: 'state',
  writes: true,
  summary: 'Refuse a key everything for a time',
  fields: { ...ENTRY, duration: 'duration' },
});

export const LIMIT_RESET = declareCommand({
  name: 'limit reset',
  type: 49,
  route: 'state',
  writes: true,
  frees: true,
  summary: "Forget a key's use, and its block",
  fields: ENTRY,
});

export const LIMIT_LEASE = declareCommand({
  name: 'limit lease',
  type: 68,
  route: 'state',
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
  },
});

export const LIMIT_TAKE_ALL = declareCommand({
  name: 'limit take all',
  type: 69,
  route: 'take-all',
  writes: true,
  internal: true,
  summary: 'Charge several keys, all or none',
  fields: { takes: 'value' },
});

export const LIMIT_UNDO = declareCommand({
  name: 'limit undo',
  type: 70,
  route: 'state',
  writes: true,
  internal: true,
  summary: 'Give back the cost that was charged at a given time',
  fields: { ...ENTRY, quota: 'label', cost: 'integer', chargedAt: 'integer' },
});
