import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { Session } from '../engine/session.js';
import { checkMayWait, WAITER_BYTES } from '../engine/waiters.js';
import type { PendingRequest } from './pending-request.js';

/** A connection is not read while it has this much unanswered. Reading resumes at half of it. */
const MAX_REQUESTS = 512;
const MAX_REQUEST_BYTES = 1024 * 1024;
/** The memory that is counted for a read's reply until it arrives. */
const READ_BYTES = 8 * 1024;

/**
 * Which of a connection's other requests a request may overlap with. Running one at a time would cost a round trip to
 * Redis for each.
 * - `state` and `read` overlap with their own kind, and with each other on different keys. No client can depend on
 *   their order across entries.
 * - `lock` overlaps with those on the same lock.
 * - `write` overlaps with writes that have the same `key` and are started together.
 * - `exclusive` overlaps with none.
 * - `local` needs no Redis, and runs when its reply is the next to be sent.
 */
export type Concurrency = 'state' | 'read' | 'lock' | 'write' | 'exclusive' | 'local';

/** How to run one request. */
export interface Task {
  readonly concurrency: Concurrency;
  /** The key in Redis. For a write it is any text that is the same for writes that go to the same server. */
  readonly key: string;
  /** Set for a `state` task that works on several keys in steps. Until it ends, only its own kind starts on those keys. */
  readonly keys?: readonly string[];
  /** A `local` task replies to the session itself. Any other must lead to `finish`. */
  start(pending: OrderedRequest): void;
  /** Whether its reply skips the queue, so that it stays in order with pushes. */
  readonly repliesAtOnce?: boolean;
}

/** A request in its connection's queue. */
export class OrderedRequest implements PendingRequest {
  readonly request: Request;
  readonly task: Task;
  readonly order: RequestOrder;
  readonly arrivedMs: number;
  state: PendingRequest['state'] = 'queued';
  interruptReply: Item | undefined = undefined;
  /** Kept until it is sent. */
  reply: Item | undefined = undefined;
  /** Whether the queue has moved past it, as it does when a request blocks. */
  isDequeued = false;
  timer: Timer | undefined = undefined;
  onInterrupt: (() => void) | undefined = undefined;
  onFinish: (() => void) | undefined = undefined;

  constructor(request: Request, task: Task, order: RequestOrder, arrivedMs: number) {
    this.request = request;
    this.task = task;
    this.order = order;
    this.arrivedMs = arrivedMs;
  }

  get session(): Session {
    return this.order.session;
  }

  get hasSessionEnded(): boolean {
    return this.order.hasEnded;
  }

  checkMayBlock(): void {
    this.order.checkMayBlock(this.request);
  }

  block(waitMs: number, timeoutReply: Item, onInterrupt: () => void): void {
    this.onInterrupt = onInterrupt;
    this.order.block(this, waitMs, timeoutReply);
  }

  finish(reply: Item): void {
    this.order.finish(this, reply);
  }

  /** An error replaces an earlier timeout, but nothing replaces an error. */
  interrupt(reply: Item): void {
    if (this.interruptReply instanceof SiderError || this.state !== 'blocked') return;
    this.interruptReply = reply;
    this.onInterrupt!();
  }
}

function memoryBytesOf({ request, task }: OrderedRequest): number {
  return request.bytes.length + (task.concurrency === 'read' ? READ_BYTES : 0);
}

/** Starts one connection's requests in order, overlapping those that may, and sends their replies in order. */
export class RequestOrder {
  readonly session: Session;
  readonly #clock: Clock;
  /** The place of an answered request is emptied, because it no longer counts as memory. */
  #queue: (OrderedRequest | undefined)[] = [];
  /** How many at the head of the queue are answered or blocked, and how many have been started. */
  #answered = 0;
  #started = 0;
  #bytes = 0;
  #running = 0;
  #runningReads = 0;
  /** For each of the `keys` of running tasks, how many tasks have it. */
  readonly #keysInUse = new Map<string, number>();
  /** By request id. */
  readonly #blocked = new Map<number, OrderedRequest>();
  #lastStarted: Task | undefined = undefined;
  #isAdvancing = false;
  #isPaused = false;
  #ending: { readonly reason: SiderError; readonly done: () => void } | undefined = undefined;

  constructor(session: Session, clock: Clock) {
    this.session = session;
    this.#clock = clock;
  }

  get hasEnded(): boolean {
    return this.#ending !== undefined;
  }

  /** Returns false if the session should send no more until it is resumed. */
  add(request: Request, task: Task, arrivedMs: number): boolean {
    const pending = new OrderedRequest(request, task, this, arrivedMs);
    this.#queue.push(pending);
    this.#bytes += memoryBytesOf(pending);
    this.#advance();
    return !(this.#isPaused ||= this.#isFilledTo(1));
  }

  checkMayBlock({ id }: Request): void {
    checkMayWait(this.#blocked, id, this.#running - 1);
  }

  block(pending: OrderedRequest, waitMs: number, timeoutReply: Item): void {
    this.#stop(pending);
    pending.state = 'blocked';
    this.#blocked.set(pending.request.id, pending);
    this.session.trackWait(1, WAITER_BYTES + pending.request.bytes.length);
    if (waitMs < Infinity) {
      const leftMs = Math.max(pending.arrivedMs + waitMs - this.#clock.now(), 0);
      pending.timer = this.#clock.after(leftMs, () => pending.interrupt(timeoutReply));
    }
    this.#advance();
  }

  finish(pending: OrderedRequest, reply: Item): void {
    if (pending.state === 'running') this.#stop(pending);
    else if (this.#blocked.delete(pending.request.id))
      this.session.trackWait(-1, WAITER_BYTES + pending.request.bytes.length);
    pending.timer?.cancel();
    pending.state = 'done';
    pending.reply = reply;
    if (pending.isDequeued || pending.task.repliesAtOnce) this.#send(pending);
    pending.onFinish?.();
    this.#advance();
  }

  /** Interrupts the blocked request with this id, if there is one, and calls `done` once it has been answered. */
  cancel(id: number, reason: SiderError, done: () => void): void {
    const pending = this.#blocked.get(id);
    if (pending === undefined) return done();
    pending.onFinish = done;
    pending.interrupt(reason);
  }

  /** Finishes the queued requests, and then cancels the blocked ones. `done` may be called more than once. */
  end(reason: SiderError, done: () => void): void {
    this.#ending = { reason, done };
    this.#advance();
  }

  #isFilledTo(share: number): boolean {
    return (
      this.#queue.length - this.#answered >= MAX_REQUESTS * share || this.#bytes >= MAX_REQUEST_BYTES * share
    );
  }

  /** A request may finish as it starts, which calls this again. The flag makes that inner call do nothing. */
  #advance(): void {
    if (this.#isAdvancing) return;
    this.#isAdvancing = true;
    while (this.#sendReadyReplies() || this.#startReadyRequests());
    this.#isAdvancing = false;
    if (this.#answered >= MAX_REQUESTS || this.#answered === this.#queue.length) {
      this.#queue = this.#queue.slice(this.#answered);
      this.#started -= this.#answered;
      this.#answered = 0;
    }
    if (this.#isPaused && !this.#isFilledTo(0.5)) {
      this.#isPaused = false;
      this.session.resume();
    }
    if (this.#ending === undefined || this.#queue.length > 0) return;
    const { reason, done } = this.#ending;
    if (this.#blocked.size === 0) return done();
    // Cancel the newest first, so that none is served because one ahead of it has gone.
    this.#isAdvancing = true;
    for (const pending of [...this.#blocked.values()].reverse()) pending.interrupt(reason);
    this.#isAdvancing = false;
    if (this.#blocked.size === 0) done();
  }

  /** Returns whether it made progress. */
  #sendReadyReplies(): boolean {
    const before = this.#answered;
    for (; this.#answered < this.#started; this.#answered++) {
      const pending = this.#queue[this.#answered]!;
      if (pending.state === 'running') break;
      if (pending.task.concurrency === 'local') pending.task.start(pending);
      else this.#send(pending);
      pending.isDequeued = true;
      this.#bytes -= memoryBytesOf(pending);
      this.#queue[this.#answered] = undefined;
    }
    return this.#answered > before;
  }

  /** Returns whether it made progress. */
  #startReadyRequests(): boolean {
    const before = this.#started;
    const wasIdle = this.#running === 0;
    for (; this.#started < this.#queue.length; this.#started++) {
      const pending = this.#queue[this.#started]!;
      const { task } = pending;
      if (task.concurrency === 'local') continue;
      // An exclusive request may push or subscribe, so it also waits until the replies before it have been sent.
      const mustWait =
        task.concurrency === 'exclusive'
          ? this.#answered < this.#started
          : this.#running > 0 && !this.#mayOverlap(task, wasIdle);
      if (mustWait) break;
      pending.state = 'running';
      this.#running++;
      this.#lastStarted = task;
      if (task.concurrency === 'read') this.#runningReads++;
      if (task.keys !== undefined) this.#countKeys(task.keys, 1);
      task.start(pending);
    }
    return this.#started > before;
  }

  #mayOverlap({ concurrency, key }: Task, isStartedTogether: boolean): boolean {
    const last = this.#lastStarted!;
    // A write that is sent later could overtake an earlier one that Redis has redirected to another server.
    if (concurrency === 'write')
      return isStartedTogether && last.concurrency === concurrency && last.key === key;
    if (concurrency === 'lock') return last.concurrency === concurrency && last.key === key;
    if (last.concurrency !== 'state' && last.concurrency !== 'read') return false;
    if (this.#keysInUse.size > 0 && this.#keysInUse.has(key)) return false;
    const areAllOfItsKind = this.#runningReads === (concurrency === 'read' ? this.#running : 0);
    if (areAllOfItsKind) return true;
    for (let at = this.#answered; at < this.#started; at++) {
      const { state, task } = this.#queue[at]!;
      if (state === 'running' && task.concurrency !== concurrency && task.key === key) return false;
    }
    return true;
  }

  #stop({ task }: OrderedRequest): void {
    if (--this.#running === 0) this.#lastStarted = undefined;
    if (task.concurrency === 'read') this.#runningReads--;
    if (task.keys !== undefined) this.#countKeys(task.keys, -1);
  }

  #countKeys(keys: readonly string[], change: 1 | -1): void {
    for (const key of keys) {
      const count = (this.#keysInUse.get(key) ?? 0) + change;
      if (count === 0) this.#keysInUse.delete(key);
      else this.#keysInUse.set(key, count);
    }
  }

  #send(pending: OrderedRequest): void {
    if (pending.reply !== undefined) this.session.item(pending.request.id, pending.reply);
    pending.reply = undefined;
  }
}
