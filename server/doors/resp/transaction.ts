import { SiderError } from '../../../protocol/errors.js';
import { isAllowedInBatch, MAX_BATCH_COMMANDS } from '../../../protocol/redis/envelope.js';
import { redisError } from '../../../protocol/redis/errors.js';
import type { Request } from '../../../protocol/wire/request.js';
import { maxContentBytes, type SizeBounds } from '../../../protocol/wire/size-bounds.js';
import type { ConnectionOptions } from '../transport/connection.js';

const MIN_LIMIT_BYTES = 64 * 1024 * 1024;
/** The memory that a queued command takes in addition to its arguments. */
const COMMAND_OVERHEAD_BYTES = 500;

/** Returns the most bytes that one command, or all the commands of one transaction, may hold. */
export function maxCommandBytes({ maxValueSize }: SizeBounds): number {
  return Math.max(MIN_LIMIT_BYTES, 2 * COMMAND_OVERHEAD_BYTES + maxContentBytes(maxValueSize));
}

/** The commands between MULTI and EXEC. */
export class Transaction {
  readonly parts: Request[] = [];
  bytes = 0;
  heapBytes = 0;
  /** Whether a command was refused while queueing, in which case EXEC runs none of them. */
  isAborted = false;
  /** The scope of the next queued command. It becomes the connection's scope only if EXEC succeeds. */
  scope: Buffer;

  constructor(scope: Buffer) {
    this.scope = scope;
  }

  add(request: Request, { sizeBounds, requestHeap, clients }: ConnectionOptions): void {
    if (!isAllowedInBatch(request.command)) throw redisError('Command not allowed inside a transaction');
    const bytes = this.bytes + COMMAND_OVERHEAD_BYTES + request.dataBytes + 16 * request.fieldCount;
    if (bytes > maxCommandBytes(sizeBounds) || this.parts.length === MAX_BATCH_COMMANDS) {
      throw new SiderError(
        'TOO_LARGE',
        `a transaction has at most ${MAX_BATCH_COMMANDS} commands and ${maxCommandBytes(sizeBounds)} bytes`,
      );
    }
    if (this.isAborted) return;
    const heapBytes = requestHeap.bytesOf(request);
    if (this.heapBytes + heapBytes > requestHeap.maxBytes) throw requestHeap.tooLarge();
    clients.memory.checkHeap(heapBytes);
    this.bytes = bytes;
    this.heapBytes += heapBytes;
    this.parts.push(request.copy());
  }

  abort(): void {
    this.isAborted = true;
    this.parts.length = this.heapBytes = this.bytes = 0;
  }

  /** The memory that it takes outside the heap. */
  get bufferedBytes(): number {
    return this.bytes - COMMAND_OVERHEAD_BYTES * this.parts.length;
  }
}
