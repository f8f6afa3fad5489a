import { declareCommand, ENTRY } from './declaration.js';

const retryFields = { attempts: 'integer?', backoff: 'duration?', maxBackoff: 'duration?' } as const;
const COUNTS = ['ready', 'delayed', 'leased', 'dead', 'oldestReadyMs', 'dropped'];

/** A write that works on a full server, since a queue could not drain without it. */
const draining = { route: 'jobs', writes: true, frees: true } as const;

export const JOBS_ADD = declareCommand({
  name: 'jobs add',
  type: 71,
  right: 'write',
  route: 'jobs',
  writes: true,
  summary: 'Add a job, whose data is JSON',
  fields: {
    ...ENTRY,
    data: 'value',
    delay: 'duration?',
    priority: 'integer?',
    id: 'value?',
    ...retryFields,
    keepId: 'duration?',
    maxDead: 'integer?',
  },
});

export const JOBS_TAKE = declareCommand({
  name: 'jobs take',
  type: 72,
  right: 'write',
  ...draining,
  columns: ['lease', 'id', 'attempt', 'attempts', 'data', 'waitedMs'],
  summary: 'Lease ready jobs, waiting for one if asked',
  fields: {
    ...ENTRY,
    count: 'integer?',
    leaseFor: 'duration?',
    wait: 'wait?',
    ...retryFields,
    probe: 'integer?',
  },
});

export const JOBS_WAIT = declareCommand({
  name: 'jobs wait',
  type: 73,
  right: 'write',
  ...draining,
  internal: true,
  summary: 'Wait until a job is ready, and take none',
  fields: { ...ENTRY, count: 'integer', wait: 'wait' },
});

export const JOBS_EXTEND = declareCommand({
  name: 'jobs extend',
  type: 74,
  right: 'write',
  ...draining,
  summary: 'Extend leases to this long from now',
  fields: { ...ENTRY, leases: 'value', leaseFor: 'duration' },
});

export const JOBS_FINISH = declareCommand({
  name: 'jobs finish',
  type: 75,
  right: 'write',
  ...draining,
  summary: 'Remove leased jobs that are done',
  fields: { ...ENTRY, leases: 'value' },
});

export const JOBS_RELEASE = declareCommand({
  name: 'jobs release',
  type: 76,
  right: 'write',
  ...draining,
  summary: 'Hand leased jobs back, without using an attempt',
  fields: { ...ENTRY, leases: 'value' },
});

export const JOBS_FAIL = declareCommand({
  name: 'jobs fail',
  type: 77,
  right: 'write',
  ...draining,
  summary: 'Report that a leased job has failed',
  fields: { ...ENTRY, lease: 'integer', error: 'value', kind: 'label?', errorKind: 'label?' },
});

export const JOBS_COUNTS = declareCommand({
  name: 'jobs counts',
  type: 78,
  right: 'read',
  route: 'jobs',
  writes: false,
  pairs: true,
  summary: "Count a queue's jobs",
  fields: ENTRY,
});

export const JOBS_LIST = declareCommand({
  name: 'jobs list',
  type: 79,
  right: 'listing',
  route: 'jobs-list',
  isLinear: true,
  writes: false,
  columns: ['scope', 'key', ...COUNTS],
  summary: 'List the job queues, with their counts',
  fields: { scope: 'scope?' },
});

export const JOBS_DEAD = declareCommand({
  name: 'jobs dead',
  type: 80,
  right: 'read',
  route: 'jobs',
  writes: false,
  columns: ['id', 'attempts', 'ageMs', 'error', 'data', 'cursor'],
  summary: 'List dead jobs, oldest first',
  fields: { ...ENTRY, count: 'integer?', cursor: 'integer?' },
});

export const JOBS_RETRY = declareCommand({
  name: 'jobs retry',
  type: 81,
  right: 'write',
  ...draining,
  summary: 'Make one dead job ready again, or with no id all of them',
  fields: { ...ENTRY, id: 'label?' },
});

export const JOBS_RETRY_OLDEST = declareCommand({
  name: 'jobs retry oldest',
  type: 89,
  right: 'write',
  ...draining,
  internal: true,
  summary: 'Make this many of the oldest dead jobs ready again',
  fields: { ...ENTRY, count: 'integer' },
});

export const JOBS_REMOVE = declareCommand({
  name: 'jobs remove',
  type: 82,
  right: 'write',
  ...draining,
  summary: 'Remove one dead job',
  fields: { ...ENTRY, id: 'label' },
});

export const JOBS_PURGE = declareCommand({
  name: 'jobs purge',
  type: 83,
  right: 'write',
  ...draining,
  summary: 'Remove the dead jobs',
  fields: ENTRY,
});
