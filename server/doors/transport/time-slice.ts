import { REDIS } from '../../../protocol/redis/table.js';
import type { Request } from '../../../protocol/wire/request.js';
import { performanceNow } from '../../../runtime/real-timers.js';
import { TIME_SLICE_MS } from './background.js';

/** Reading the time costs a tenth of a quick command, so it is read once for this many. */
const COMMANDS_PER_CHECK = 32;

/**
 * 1 at the type of each command that may walk a whole list or stream, or copy a segment of a hash to shrink it, and still
 * have a short reply.
 */
const SLOW_TYPES = new Uint8Array(1024);
for (const name of ['lrem', 'lpos', 'linsert', 'lindex', 'lset', 'ltrim', 'xtrim', 'xdel', 'hdel'] as const)
  SLOW_TYPES[REDIS[name].type] = 1;

/** Whether the work of a request may be far more than the size of its reply shows. */
export function mayBeSlow({ command: { route, type }, fieldCount }: Request): boolean {
  if (route === 'scan' || route === 'batch' || route === 'publish') return true;
  // Any command on a job queue may find a batch of leases that have ended.
  if (route === 'jobs' || route === 'jobs-list') return true;
  return SLOW_TYPES[type] === 1 || fieldCount > COMMANDS_PER_CHECK;
}

/** Tells when one connection's pipeline has run for long enough, and must let the other connections go first. */
export class TimeSlice {
  #endMs = 0;
  #commandsLeft = 0;

  start(): void {
    this.#endMs = performanceNow() + TIME_SLICE_MS;
    this.#commandsLeft = COMMANDS_PER_CHECK;
  }

  /** Call this once between two commands. */
  isOver(): boolean {
    if (--this.#commandsLeft > 0) return false;
    this.#commandsLeft = COMMANDS_PER_CHECK;
    return performanceNow() >= this.#endMs;
  }

  /** Has the time read after the running command, which may be a slow one. */
  checkSoon(): void {
    this.#commandsLeft = 0;
  }
}
