// Parses the timeouts and keys of the blocking commands. A timeout of 0 means no limit, and becomes `Infinity`.
import { MAX_DURATION_MS } from '../duration.js';
import type { Request } from '../wire/request.js';
import { integerAt, MAX_INT64, optionAt, slotsFrom, textAt } from './args.js';
import { redisError, syntaxError } from './errors.js';
import { floatIn } from './long-double.js';

function waitMs(ms: number): number {
  if (ms < 0) throw redisError('timeout is negative');
  if (ms > Number(MAX_INT64)) throw redisError('timeout is out of range');
  return ms === 0 || ms > MAX_DURATION_MS ? Infinity : ms;
}

/** Reads the timeout of BLPOP and similar commands, whose last argument is a number of seconds. */
export function popWaitMs(request: Request): number {
  const text = textAt(request, request.fieldCount - 1);
  const isInfinite = floatIn(text, 'timeout is not a float or out of range') === 'infinite';
  return waitMs(isInfinite ? (text.startsWith('-') ? -1 : Infinity) : Math.ceil(Number(text) * 1000));
}

export interface StreamRead {
  /** How long the read may block, or 0 if it does not block. */
  readonly ms: number;
  readonly count: number;
  /** The slots of the streams' keys. Each stream's id is `keySlots.length` slots after its key. */
  readonly keySlots: readonly number[];
}

/** Parses the arguments of XREAD. */
export function streamReadOf(request: Request): StreamRead {
  let [ms, count] = [0, Infinity];
  for (const slot of slotsFrom(request, 1, 2)) {
    const option = optionAt(request, slot);
    if (option === 'noack' || (option === 'group' && request.has(slot + 2))) {
      throw redisError(
        `The ${option.toUpperCase()} option is only supported by XREADGROUP. You called XREAD instead.`,
      );
    }
    if (!request.has(slot + 1)) break;
    if (option === 'block')
      ms = waitMs(integerAt(request, slot + 1, 'timeout is not an integer or out of range'));
    else if (option === 'count') count = Math.max(integerAt(request, slot + 1), 0) || Infinity;
    else if (option !== 'streams') break;
    else {
      const slots = slotsFrom(request, slot + 1);
      if (slots.length % 2 === 0) return { ms, count, keySlots: slots.slice(0, slots.length / 2) };
      throw redisError(
        "Unbalanced XREAD list of streams: for each stream key an ID or '$' must be specified.",
      );
    }
  }
  throw syntaxError();
}
