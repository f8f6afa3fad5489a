import { SiderError } from '../../../protocol/errors.js';
import { QueueHeader } from '../../../protocol/rules/jobs/queue-header.js';
import { endOfPrefix } from '../../../protocol/rules/sorted-rows.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Address, Request } from '../../../protocol/wire/request.js';
import { handlersByType } from '../../commands/handler.js';
import { jobsHandlers } from '../../commands/jobs/index.js';
import { JOBS_REDIS_FORMAT, type JobsContext, jobsType } from '../../commands/jobs/queue-entry.js';
import type { NewEvent } from '../../engine/event.js';
import { NULL_SESSION } from '../../engine/session.js';
import type { BlockOptions } from '../../engine/waiters.js';
import { endPart, readPart } from '../../keyspace/job-table.js';
import { ABSENT, type Keyspace } from '../../keyspace/keyspace.js';
import type { PendingRequest } from '../pending-request.js';
import type { RedisArg } from '../redis/connection.js';
import { MAX_FETCH_BYTES } from '../redis/job-scripts.js';
import type { EntrySandbox } from '../state/entry-sandbox.js';
import { packState } from '../state/stored-state.js';
import { type FetchedRows, memberOf, PartialRows } from './fetched-rows.js';

const HANDLERS = handlersByType(jobsHandlers);
/** While rows are missing, this many waiters are tried, so that one fetch brings the rows for them all. */
const WAITERS_PER_FETCH = 64;

/** One command on a job queue: a client's request, or the node's own read. */
export interface QueueOperation {
  readonly request: Request;
  readonly pending?: PendingRequest | undefined;
  finish(reply: Item): void;
}

/**
 * One run of some operations on the queue that the sandbox has loaded. It is the handlers' context, and only notes what
 * they do. It counts only if no row was missing, and Redis confirms the queue's header.
 */
export class QueueAttempt implements JobsContext {
  readonly keyspace: Keyspace;
  readonly nowMs: number;
  readonly clockShiftMs = 0;
  readonly mayBlock = true;
  waitedMs = 0;
  readonly waiters = {
    block: (request: Request, _: unknown, options: BlockOptions) => this.#block(request, options),
  };
  readonly rows: PartialRows;
  readonly replies = new Map<QueueOperation, Item>();
  readonly events: NewEvent[] = [];
  /** The new operations that have to wait. One that is neither here nor in `replies` was left for the next update. */
  readonly blocked = new Map<QueueOperation, BlockOptions>();
  /** When the waiters should try again, if nothing is written. */
  nextTryMs = Infinity;
  /** Whether some waiters were not tried, because the replies are large enough already. */
  isCutShort = false;
  /** Set once something has changed. */
  header: QueueHeader | undefined = undefined;
  readonly #sandbox: EntrySandbox;
  readonly #address: Address;
  readonly #localMs: number;
  /** By key, the new member of each changed row, which is empty if the row was deleted. */
  readonly #members = new Map<string, Buffer>();
  #blockOptions: BlockOptions | undefined = undefined;

  /** `localMs` is what the node's own clock showed at the sandbox's time. */
  constructor(sandbox: EntrySandbox, address: Address, fetched: FetchedRows, localMs: number) {
    const { keyspace, nowMs } = sandbox;
    [this.keyspace, this.nowMs, this.#sandbox, this.#localMs] = [keyspace, nowMs, sandbox, localMs];
    this.#address = address;
    this.rows = new PartialRows(fetched);
    const entry = keyspace.find(address, nowMs);
    if (entry !== ABSENT && keyspace.typeOf(entry) === jobsType)
      keyspace.objectOf(jobsType, entry).rows = this.rows;
  }

  /** Runs the new operations in order, and then serves the waiters. */
  run(operations: readonly QueueOperation[], waiting: ReadonlySet<QueueOperation>): void {
    for (const operation of operations) {
      if (this.#isFull) break;
      if (!this.#try(operation)) this.blocked.set(operation, this.#blockOptions!);
    }
    let refusals = 0;
    for (const operation of [...waiting, ...this.blocked.keys()]) {
      const interruptReply = operation.pending!.interruptReply;
      const mayTry = refusals < (this.rows.hasMisses ? WAITERS_PER_FETCH : 1);
      // A cancelled request does not run. One that has timed out gets a last try.
      if (mayTry && !(interruptReply instanceof SiderError)) {
        if (this.#isFull) this.isCutShort = true;
        else if (!this.#try(operation)) refusals++;
      }
      if (interruptReply !== undefined && !this.replies.has(operation))
        this.replies.set(operation, interruptReply);
    }
    // The sandbox's keyspace is reused, and must not keep the rows alive.
    const entry = this.keyspace.find(this.#address, this.nowMs);
    if (entry !== ABSENT) this.keyspace.remove(entry);
  }

  /** The header as Redis is to store it. */
  packHeader(): Buffer {
    const { deadlineMs } = this.header!;
    const state = { type: jobsType, nowMs: this.nowMs, deadlineMs, tickets: [], lastToken: 0 };
    return packState({
      ...state,
      format: JOBS_REDIS_FORMAT,
      value: endPart(new FrameWriter(), this.header!),
    });
  }

  /** The changed rows, as STORE_ROWS takes them. */
  changeArgs(): RedisArg[] {
    return [...this.#members].flatMap(([key, member]) => [
      key,
      endOfPrefix(Buffer.from(key, 'latin1')),
      member,
    ]);
  }

  markUnchanged(): void {}

  recordEvent(event: NewEvent): void {
    this.events.push(event);
  }

  recordChange(_address: Address, _type: unknown, part: Buffer): void {
    const reader = new FieldReader();
    reader.reset(part, 0, part.length);
    readPart(reader, (this.header ??= new QueueHeader()), (key, value) =>
      this.#members.set(key.toString('latin1'), value === undefined ? NO_BYTES : memberOf({ key, value })),
    );
  }

  get #isFull(): boolean {
    return this.rows.readBytes > MAX_FETCH_BYTES;
  }

  /** Returns false if the operation has to wait. */
  #try(operation: QueueOperation): boolean {
    const { request, pending } = operation;
    this.waitedMs = pending === undefined ? 0 : Math.max(this.#localMs - pending.arrivedMs, 0);
    const reply = this.#sandbox.run(request, pending?.session ?? NULL_SESSION, (_, session) =>
      HANDLERS[request.command.type]!(request, session, this),
    );
    if (reply !== undefined) this.replies.set(operation, reply);
    return reply !== undefined;
  }

  /** The command has just found no job, so `retry` only returns when to try again. */
  #block(request: Request, options: BlockOptions): void {
    this.#blockOptions = options;
    this.nextTryMs = options.retry(request);
  }
}
