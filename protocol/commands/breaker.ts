import { declareCommand, ENTRY, REASON } from './declaration.js';

const breakerClient = { ...ENTRY, client: 'integer' } as const;

export const BREAKER_JOIN = declareCommand({
  name: 'breaker join',
  type: 33,
  right: 'write',
  route: 'breaker-sync',
  writes: true,
  internal: true,
  summary: "Declare a breaker's options, and subscribe to its changes",
  fields: {
    ...breakerClient,
    age: 'duration',
    failureRate: 'integer',
    minimumCalls: 'integer',
    window: 'duration',
    openFor: 'duration',
    maxOpenFor: 'duration',
    probes: 'integer',
    probeLease: 'duration',
    consecutiveFailures: 'integer',
    slowCallRate: 'integer',
    slowCallAfter: 'duration',
    quorum: 'integer',
    heardAge: 'duration?',
    state: 'integer?',
    held: 'integer?',
    trips: 'integer?',
    changesIn: 'duration?',
  },
});

export const BREAKER_REPORT = declareCommand({
  name: 'breaker report',
  type: 34,
  right: 'write',
  route: 'breaker-sync',
  writes: true,
  replays: true,
  internal: true,
  summary: 'Report the results of calls',
  fields: {
    ...breakerClient,
    epoch: 'integer',
    successes: 'integer',
    failures: 'integer',
    slow: 'integer?',
    permit: 'integer?',
    successAge: 'duration?',
    batchFor: 'duration?',
    aloneFor: 'duration?',
    earlyFailures: 'integer?',
    kinds: 'label?',
  },
});

export const BREAKER_ASK = declareCommand({
  name: 'breaker ask',
  type: 35,
  right: 'write',
  route: 'breaker-sync',
  writes: true,
  internal: true,
  summary: 'Ask for a permit to probe',
  fields: { ...breakerClient, lease: 'duration?' },
});

export const BREAKER_PERMITS = declareCommand({
  name: 'breaker permits',
  type: 87,
  right: 'write',
  route: 'breaker-sync',
  writes: true,
  replays: true,
  internal: true,
  summary: 'Get, keep or hand back permits for calls in flight',
  fields: { ...breakerClient, limit: 'integer', kept: 'integer', inUse: 'integer', waiting: 'integer' },
});

export const BREAKER_RETRY = declareCommand({
  name: 'breaker retry',
  type: 88,
  right: 'write',
  route: 'breaker-sync',
  writes: true,
  replays: true,
  internal: true,
  summary: "Take retries from the fleet's budget",
  fields: { ...breakerClient, count: 'integer', budget: 'integer', minRetries: 'integer' },
});

export const BREAKER_LEAVE = declareCommand({
  name: 'breaker leave',
  type: 36,
  right: 'none',
  route: 'breaker-leave',
  writes: true,
  frees: true,
  internal: true,
  summary: 'Stop using a breaker',
  fields: ENTRY,
});

export const BREAKER_ADMIT = declareCommand({
  name: 'breaker admit',
  type: 63,
  right: 'write',
  route: 'state',
  writes: true,
  replays: true,
  internal: true,
  isBatchable: true,
  summary: 'Ask whether to make one call, for a client that takes no pushes',
  fields: { ...breakerClient, options: 'label?' },
});

export const BREAKER_SETTLE = declareCommand({
  name: 'breaker settle',
  type: 64,
  right: 'write',
  route: 'state',
  writes: true,
  replays: true,
  internal: true,
  isBatchable: true,
  summary: 'Report the result of an admitted call',
  fields: { ...ENTRY, ticket: 'label', outcome: 'label', kind: 'label?' },
});

export const BREAKER_STATE = declareCommand({
  name: 'breaker state',
  type: 65,
  right: 'read',
  route: 'state',
  writes: false,
  summary: "Read a breaker's state alone",
  fields: ENTRY,
});

export const BREAKER_LIST = declareCommand({
  name: 'breaker list',
  type: 37,
  right: 'listing',
  route: 'breaker-list',
  isLinear: true,
  writes: false,
  columns: ['scope', 'key', 'state', 'held', 'calls', 'failures', 'clients', 'retryAfterMs', 'stateAgeMs'],
  summary: 'List the breakers, those that are not closed first',
  fields: { scope: 'scope?' },
});

export const BREAKER_LIST_REASONS = declareCommand({
  name: 'breaker list reasons',
  type: 90,
  right: 'listing',
  route: 'breaker-list',
  isLinear: true,
  writes: false,
  internal: true,
  columns: [...BREAKER_LIST.columns!, 'reason'],
  summary: 'Like breaker list, with the reason for each state',
  fields: { scope: 'scope?' },
});

export const BREAKER_SHOW = declareCommand({
  name: 'breaker show',
  type: 38,
  right: 'read',
  route: 'state',
  writes: false,
  pairs: true,
  summary: "Read a breaker's state, counts and options",
  fields: ENTRY,
});

export const BREAKER_OPEN = declareCommand({
  name: 'breaker open',
  type: 39,
  right: 'admin',
  route: 'state',
  writes: true,
  pairs: true,
  summary: 'Hold a breaker open until it is released',
  fields: { ...ENTRY, ...REASON },
});

export const BREAKER_CLOSE = declareCommand({
  name: 'breaker close',
  type: 40,
  right: 'admin',
  route: 'state',
  writes: true,
  pairs: true,
  summary: 'Hold a breaker closed until it is released',
  fields: { ...ENTRY, ...REASON },
});

export const BREAKER_RELEASE = declareCommand({
  name: 'breaker release',
  type: 41,
  right: 'admin',
  route: 'state',
  writes: true,
  pairs: true,
  summary: 'End a hold; the breaker starts afresh, closed',
  fields: { ...ENTRY, ...REASON },
});
