import { SiderError } from '../../protocol/errors.js';
import { isBytes } from '../../protocol/wire/bytes.js';
import { ByteList, type Item, MapItem } from '../../protocol/wire/items.js';
import {
  replyBounds,
  replyOverHeapShare,
  replyTooLarge,
  setUsedReplyBytes,
} from '../../protocol/wire/reply-bounds.js';
import type { Request } from '../../protocol/wire/request.js';
import { ReplyCollector } from './reply-collector.js';
import type { Session } from './session.js';

/** What each kind of item takes on the V8 heap, without the items or the text in it. */
const HEAP_BYTES = { scalar: 16, array: 64, string: 32, buffer: 200, byteList: 600, error: 1000 };
/** A reply that is no larger is never left out. The charge for its request has covered it. */
const SMALL_REPLY_BYTES = 256;

/** What some replies take, in all and on the V8 heap. */
class ReplySize {
  bytes = 0;
  heapBytes = 0;

  add(item: Item): void {
    if (typeof item === 'string') {
      this.bytes += item.length;
      this.heapBytes += HEAP_BYTES.string + item.length;
    } else if (isBytes(item)) {
      this.bytes += item.length;
      this.heapBytes += HEAP_BYTES.buffer;
    } else if (item instanceof ByteList) {
      this.bytes += item.sentBytes;
      this.heapBytes += HEAP_BYTES.byteList;
    } else if (item instanceof SiderError) {
      this.heapBytes += HEAP_BYTES.error + item.message.length;
    } else if (item instanceof MapItem) {
      this.add(item.pairs);
    } else if (Array.isArray(item)) {
      this.heapBytes += HEAP_BYTES.array;
      for (const each of item as Item[]) this.add(each);
    } else {
      this.heapBytes += HEAP_BYTES.scalar;
    }
  }
}

/** The replies of a batch so far. Together they are held to the bounds of one reply. */
class BatchReplies {
  readonly items: Item[] = [];
  readonly #size = new ReplySize();
  /** The replies that are left out share these errors, since there may be very many. */
  #overHeap: SiderError | undefined = undefined;
  #tooLarge: SiderError | undefined = undefined;

  /**
   * The reply of a write that has taken effect is always kept. So a write whose reply can be large checks the bounds
   * before its change, through `checkReplySize`. Any other reply that does not fit is replaced by an error here.
   */
  add(item: Item, isWrite: boolean): void {
    const { maxBytes, maxHeapBytes } = replyBounds();
    const size = this.#size;
    const { bytes, heapBytes } = size;
    size.add(item);
    const isSmall = size.bytes - bytes + size.heapBytes - heapBytes <= SMALL_REPLY_BYTES;
    const isOverHeap = !(item instanceof ByteList || isBytes(item)) && heapBytes >= maxHeapBytes;
    const hasTakenEffect = isWrite && !(item instanceof SiderError);
    if (isSmall || hasTakenEffect || (size.bytes <= maxBytes && !isOverHeap)) {
      this.items.push(item);
    } else {
      [size.bytes, size.heapBytes] = [bytes, heapBytes];
      this.items.push(
        isOverHeap ? (this.#overHeap ??= replyOverHeapShare()) : (this.#tooLarge ??= replyTooLarge()),
      );
    }
    setUsedReplyBytes(size.heapBytes < maxHeapBytes ? size.bytes : Infinity);
  }
}

/** Runs the commands of a batch for `owner`, and returns their replies. */
export function collectReplies(
  parts: readonly Request[],
  owner: Session,
  run: (part: Request, session: Session) => void,
): Item[] {
  const replies = new BatchReplies();
  let isWrite = false;
  const collector = new ReplyCollector((item) => replies.add(item, isWrite), owner);
  try {
    for (const part of parts) {
      isWrite = part.command.writes;
      run(part, collector);
    }
  } finally {
    setUsedReplyBytes(0);
  }
  return replies.items;
}

/**
 * For a batch that has run elsewhere. The replies of its writes are kept, and a read whose reply does not fit beside
 * them gets an error instead.
 */
export function fitReplies(parts: readonly Request[], replies: readonly Item[]): Item[] {
  const size = new ReplySize();
  const isWrite = (at: number): boolean => parts[at]!.command.writes;
  for (const [at, reply] of replies.entries()) if (isWrite(at)) size.add(reply);
  let tooLarge: SiderError | undefined;
  return replies.map((reply, at) => {
    if (isWrite(at)) return reply;
    const { bytes } = size;
    size.add(reply);
    if (size.bytes <= replyBounds().maxBytes || size.bytes - bytes <= SMALL_REPLY_BYTES) return reply;
    size.bytes = bytes;
    return (tooLarge ??= replyTooLarge());
  });
}
