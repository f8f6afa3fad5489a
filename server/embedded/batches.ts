import { SiderError } from '../../protocol/errors.js';
import { decisionItems } from '../../protocol/rules/limit/limit-state.js';
import { type Item, NULL_ARRAY } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Context } from '../commands/handler.js';
import { checkTake, takeAllItems } from '../commands/limit.js';
import { collectReplies } from '../engine/batch-replies.js';
import type { Session } from '../engine/session.js';
import type { Room } from '../keyspace/memory-budget.js';
import { roomForBatch, roomForTakes } from './batch-room.js';
import type { Writes } from './writes.js';

interface BatchContext extends Context {
  mayBlock: boolean;
}

type RunPart = (part: Request, session: Session) => void;

/** Runs the commands that hold other commands: BATCH, and LIMIT TAKE ALL. */
export class Batches {
  readonly #context: BatchContext;
  readonly #writes: Writes;
  readonly #runPart: RunPart;

  constructor(context: BatchContext, writes: Writes, runPart: RunPart) {
    this.#context = context;
    this.#writes = writes;
    this.#runPart = runPart;
  }

  run({ id, parts }: Request, session: Session): void {
    const hasChanged = this.#context.watches.hasChanged(session, this.#writes.exists);
    this.#context.watches.end(session);
    if (hasChanged) return session.item(id, NULL_ARRAY);
    session.item(id, this.#runTogether(parts, roomForBatch(parts), session));
  }

  /** If one take would be refused, only those that would be refused run, which counts them and charges nothing. */
  takeAll({ id, parts }: Request, session: Session): void {
    const peeks = parts.map((part) => checkTake(part, this.#context));
    const isAllowed = peeks.every(({ allowed }) => allowed);
    const takes = isAllowed ? parts : parts.filter((_, at) => !peeks[at]!.allowed);
    const replies = this.#runTogether(takes, roomForTakes(takes, this.#context), session);
    let taken = 0;
    const results = peeks.map((peek) => {
      const reply = isAllowed || !peek.allowed ? replies[taken++] : undefined;
      if (reply instanceof SiderError) throw reply;
      const [allowed, remaining, retryAfterMs, resetAfterMs, tightest, override] = (reply ?? [
        ...decisionItems(peek),
        peek.override,
      ]) as [number, number, number, number, number, string?];
      return {
        allowed: allowed === 1,
        remaining,
        retryAfterMs,
        resetAfterMs,
        tightest,
        override,
        atMs: this.#context.nowMs,
      };
    });
    session.item(id, takeAllItems(results));
  }

  /**
   * Runs commands with none between them, and returns their replies. The disk and the memory are checked before
   * any runs, so that they cannot refuse only some.
   */
  #runTogether(parts: readonly Request[], room: Room, session: Session): Item[] {
    const { bytes, heapBytes } = room;
    if (parts.some(({ command }) => command.writes)) this.#writes.journal?.checkWritable();
    if (bytes > 0) {
      const { memory } = this.#context.keyspace;
      if (!memory.hasBytes(bytes) || !memory.hasHeap(heapBytes) || !memory.hasHeapForPages(0))
        this.#writes.makeRoom(room);
      memory.check(bytes, heapBytes);
    }
    let replies: Item[] = [];
    this.#context.mayBlock = false;
    this.#context.keyspace.memory.overcommit(4 * (bytes + heapBytes), () => {
      replies = collectReplies(parts, session, this.#runPart);
    });
    this.#context.mayBlock = true;
    return replies;
  }
}
