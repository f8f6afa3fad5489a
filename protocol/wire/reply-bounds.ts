import { SiderError } from '../errors.js';
import { MAX_VALUE_BYTES } from './size-bounds.js';

/** The most that one reply may hold on any server: the largest value, and a little more. */
export const MAX_REPLY_BYTES = MAX_VALUE_BYTES + 64 * 1024;

export interface ReplyBounds {
  /** The most bytes that a reply may have. */
  readonly maxBytes: number;
  /** The most that the replies of a batch, or a reply from Redis, may take as objects on the V8 heap. */
  readonly maxHeapBytes: number;
  /** Whether a reply of this size fits beside what the connections hold now. */
  readonly hasRoomFor?: (bytes: number) => boolean;
}

/**
 * The bounds on the replies that are being built. They are kept here, and not passed to handlers, so that every list
 * is held to them wherever it is made. A door sets them before it runs requests.
 */
let bounds: ReplyBounds = { maxBytes: MAX_REPLY_BYTES, maxHeapBytes: Infinity };

export function replyBounds(): ReplyBounds {
  return bounds;
}

export function setReplyBounds(next: ReplyBounds): void {
  bounds = next;
}

const NO_BOUNDS: ReplyBounds = { maxBytes: Infinity, maxHeapBytes: Infinity };

/** Runs work that no bound may refuse, whichever server of this process has set the bounds last. */
export function withoutReplyBounds(work: () => void): void {
  const before = bounds;
  bounds = NO_BOUNDS;
  try {
    work();
  } finally {
    bounds = before;
  }
}

export const MORE_HEAP = 'raise the heap with NODE_OPTIONS=--max-old-space-size';

export function replyTooLarge(maxBytes = bounds.maxBytes): SiderError {
  const advice = bounds.maxBytes < MAX_REPLY_BYTES ? ', or raise --max-client-memory' : '';
  return new SiderError(
    'TOO_LARGE',
    `the reply would be over ${maxBytes} bytes; ask for less at a time${advice}`,
  );
}

export function replyOverHeapShare(): SiderError {
  return new SiderError(
    'TOO_LARGE',
    `the reply would take over ${bounds.maxHeapBytes} bytes of the V8 heap; ask for less at a time, or ${MORE_HEAP}`,
  );
}

/** In a batch, this is what the earlier replies have used of `maxBytes`. It is infinite if they fill `maxHeapBytes`. */
let usedBytes = 0;

export function setUsedReplyBytes(bytes: number): void {
  usedBytes = bytes;
}

export function checkReplySize(bytes: number): void {
  if (usedBytes + bytes <= bounds.maxBytes) return;
  throw usedBytes === Infinity ? replyOverHeapShare() : replyTooLarge();
}

/** A smaller reply is unlikely to be the largest that any connection holds. */
const MIN_CHECKED_POP_BYTES = 64 * 1024;

/** Throws if a pop's values would get their connection closed for its memory, which would lose them. */
export function checkRoomForPop(bytes: number): void {
  if (bytes < MIN_CHECKED_POP_BYTES) return;
  checkReplySize(bytes);
  if (bounds.hasRoomFor?.(usedBytes + bytes) !== false) return;
  throw new SiderError(
    'OUT_OF_MEMORY',
    'the reply does not fit beside what other clients hold now, so nothing was removed; try again, or raise --max-client-memory',
  );
}
