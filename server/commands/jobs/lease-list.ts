import { badArgument, SiderError } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/quote.js';
import { MAX_BATCH } from '../../../protocol/rules/jobs/job.js';

const [ZERO, COMMA] = Buffer.from('0,');

/** Reads lease numbers in decimal, with commas between them. */
export function readLeases(text: Buffer): number[] {
  const leases: number[] = [];
  for (let at = 0; at <= text.length; at++) {
    const start = at;
    let lease = 0;
    for (; at < text.length && (text[at]! - ZERO!) >>> 0 <= 9; at++) lease = lease * 10 + (text[at]! - ZERO!);
    if (at === start || !Number.isSafeInteger(lease) || (at < text.length && text[at] !== COMMA))
      throw badArgument(
        `leases must be numbers from jobs take, with commas between them, not ${quote(text)}`,
      );
    if (leases.push(lease) > MAX_BATCH)
      throw new SiderError('TOO_MANY', `a command takes at most ${MAX_BATCH} leases`);
  }
  return leases;
}
