import * as commands from '../../../protocol/commands/jobs.js';
import type { Handlers } from '../handler.js';
import { counts, dead, list, remove, retry, retryOldest } from './operator.js';
import { add } from './producer.js';
import type { JobsContext } from './queue-entry.js';
import { extend, fail, finish, release, take, wait } from './worker.js';

export const jobsHandlers: Handlers<JobsContext> = [
  [commands.JOBS_ADD, add],
  [commands.JOBS_TAKE, take],
  [commands.JOBS_WAIT, wait],
  [commands.JOBS_EXTEND, extend],
  [commands.JOBS_FINISH, finish],
  [commands.JOBS_RELEASE, release],
  [commands.JOBS_FAIL, fail],
  [commands.JOBS_COUNTS, counts],
  [commands.JOBS_LIST, list],
  [commands.JOBS_DEAD, dead],
  [commands.JOBS_RETRY, retry],
  [commands.JOBS_RETRY_OLDEST, retryOldest],
  [commands.JOBS_REMOVE, remove],
  [commands.JOBS_PURGE, remove],
];
