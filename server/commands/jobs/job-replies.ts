// Builds the replies that list jobs.
import { type Job, MAX_JOB_BYTES } from '../../../protocol/rules/jobs/job.js';
import { ByteList } from '../../../protocol/wire/items.js';
import { checkReplySize, replyBounds } from '../../../protocol/wire/reply-bounds.js';

/** The most that a row takes in either protocol, apart from its data, its error and an id that was chosen. */
const ROW_BYTES = 150;

/**
 * Returns as many of the first items as fit in about a megabyte, but at least one, and the size of their reply. It
 * throws if that reply would be refused, so that the caller has not changed anything yet.
 */
export function fitInReply<Listed>(
  items: Listed[],
  jobOf: (item: Listed) => Job,
  extraBytesOf?: (item: Listed) => number,
): [fitting: Listed[], bytes: number] {
  const maxBytes = Math.min(MAX_JOB_BYTES, replyBounds().maxBytes);
  let [count, bytes] = [0, 0];
  for (const item of items) {
    const { dataBytes, chosenId } = jobOf(item);
    const rowBytes = ROW_BYTES + dataBytes + chosenId.length + (extraBytesOf?.(item) ?? 0);
    if (count > 0 && bytes + rowBytes > maxBytes) break;
    bytes += rowBytes;
    count++;
  }
  checkReplySize(bytes);
  return [items.slice(0, count), bytes];
}

export function beginReply(bytes: number): ByteList {
  const reply = new ByteList();
  reply.packed.expect(bytes);
  return reply;
}
