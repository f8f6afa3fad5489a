import type { SiderError } from '../../protocol/errors.js';
import { REDIS } from '../../protocol/redis/table.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Address, type Request, requestFor } from '../../protocol/wire/request.js';
import type { UndoLog } from '../commands/handler.js';
import type { CommitBarrier, CommitWaiter } from '../engine/commit-barrier.js';
import type { Side } from '../keyspace/value-queue.js';

/**
 * Remembers the values popped from queues in this iteration of the event loop. If the journal then fails to store
 * the pops, their replies become errors. The values are pushed back, because they would otherwise be lost.
 */
export class PopUndoLog implements UndoLog, CommitWaiter {
  readonly #barrier: CommitBarrier;
  readonly #undo: (push: Request) => void;
  /** For each pop: one byte for the side, then the scope, the key and the value, each preceded by its length. */
  readonly #writer = new FrameWriter();

  constructor(barrier: CommitBarrier, undo: (push: Request) => void) {
    this.#barrier = barrier;
    this.#undo = undo;
  }

  /** The caller must then write to the journal, because only a commit releases this log. */
  add(from: Address, side: Side, bytes: Buffer, start: number, end: number): void {
    if (this.#writer.length === 0) this.#barrier.hold(this);
    this.#writer.uint8(side === 'left' ? 0 : 1);
    this.#range(from.scopeBytes, from.scopeStart, from.scopeEnd);
    this.#range(from.bytes, from.keyStart, from.keyEnd);
    this.#range(bytes, start, end);
  }

  release(error: SiderError | undefined): void {
    const bytes = this.#writer.take();
    if (error === undefined) return;
    const reader = new FieldReader();
    const pushes: Request[] = [];
    for (reader.reset(bytes, 0, bytes.length); reader.remaining > 0;) {
      const command = reader.uint8('side') === 0 ? REDIS.lpush : REDIS.rpush;
      const next = (): Buffer => bytes.subarray(reader.skip('word', reader.varint('length')), reader.at);
      pushes.push(requestFor(command, next(), next(), next()));
    }
    for (const push of pushes.reverse()) this.#undo(push);
  }

  #range(bytes: Buffer, start: number, end: number): void {
    this.#writer.varint(end - start);
    this.#writer.raw(bytes, start, end);
  }
}
