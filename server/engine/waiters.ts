import { badArgument, SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { AddressMap } from './address-map.js';
import type { Session } from './session.js';

export const MAX_WAITERS_PER_SESSION = 10_000;
export const ANSWERED = 0;
/** It waits on, and those behind it may be served first. */
export const SKIPPED = -1;

/**
 * Tries a waiting command again, after a write to the key that the request points at. Gives `ANSWERED`, `PASSED`, or
 * when to try next if nothing is written: `Infinity` for never.
 */
export type Retry = (request: Request) => number;

export interface BlockOptions {
  /** `Infinity` for no limit. */
  readonly ms: number;
  readonly retry: Retry;
  /** The slots of the keys that it waits on. Default: the request's one key. */
  readonly keySlots?: readonly number[];
  /** The reply when its time is up. Default: nil. */
  readonly timeoutReply?: Item;
}

/** What a command may do with the line at its key. */
export interface WaitQueues {
  countAt(address: Address): number;
  block(request: Request, session: Session, options: BlockOptions): void;
  /** Serves the line until one of its commands has to wait on. True if none is left. */
  wake(address: Address): boolean;
  /** Does nothing if the command has been answered. */
  cancel(session: Session, id: number, reason: SiderError): void;
}

/** The engine's part. */
interface WaiterRunner {
  /** Runs work that is not part of a command. */
  runInBackground(work: () => void): void;
  retry(request: Request, retry: Retry): number;
}

/** What a waiter holds for each key, beside its request's bytes. */
export const WAITER_BYTES = 1500;

interface Waiter {
  readonly request: Request;
  readonly session: Session;
  readonly options: BlockOptions;
  readonly timer: Timer | undefined;
  readonly bytes: number;
  readonly queues: Set<WaitQueue>;
}

interface WaitQueue {
  readonly address: Address;
  /** Each with the slot in which it names this key. */
  readonly waiters: Map<Waiter, number>;
  /** For the one at its head. */
  readonly alarm: Alarm;
}

/** `waiting` holds a session's waiting commands by id, and `others` counts further places that it would take. */
export function checkMayWait(waiting: ReadonlyMap<number, unknown>, id: number, others: number): void {
  if (waiting.has(id)) throw badArgument(`request id ${id} belongs to a command that is waiting`);
  if (waiting.size + others < MAX_WAITERS_PER_SESSION) return;
  throw new SiderError('TOO_MANY', `a connection has at most ${MAX_WAITERS_PER_SESSION} waiting commands`);
}

/** Commands that wait for an entry to change, in order of arrival. */
export class Waiters implements WaitQueues {
  readonly #clock: Clock;
  readonly #runner: WaiterRunner;
  readonly #queues = new AddressMap<WaitQueue>();
  readonly #bySession = new Map<Session, Map<number, Waiter>>();

  constructor(clock: Clock, runner: WaiterRunner) {
    this.#runner = runner;
    this.#clock = clock;
  }

  get isEmpty(): boolean {
    return this.#bySession.size === 0;
  }

  countAt(address: Address): number {
    return this.#queues.get(address)?.waiters.size ?? 0;
  }

  block(request: Request, session: Session, options: BlockOptions): void {
    const { keySlots = [KEY_SLOT] } = options;
    const byId = this.#bySession.get(session) ?? new Map<number, Waiter>();
    checkMayWait(byId, request.id, keySlots.length - 1);
    const timer =
      options.ms === Infinity
        ? undefined
        : this.#clock.after(options.ms, () => this.#runner.runInBackground(() => this.#timeOut(waiter)));
    const bytes = WAITER_BYTES * keySlots.length + 2 * request.dataBytes;
    const waiter: Waiter = { request: request.copy(), session, options, timer, bytes, queues: new Set() };
    session.trackWait(1, bytes);
    this.#bySession.set(session, byId.set(request.id, waiter));
    for (const slot of keySlots) {
      const queue = this.#queues.get(request.at(slot)) ?? this.#createQueue(copyAddress(request));
      queue.waiters.set(waiter, slot);
      waiter.queues.add(queue);
    }
  }

  wake(address: Address): boolean {
    const queue = this.#queues.get(address);
    if (queue === undefined) return true;
    for (const [waiter, slot] of queue.waiters) {
      try {
        const nextTryMs = this.#runner.retry(waiter.request.at(slot), waiter.options.retry);
        if (nextTryMs === SKIPPED) continue;
        if (nextTryMs !== ANSWERED) {
          queue.alarm.set(nextTryMs);
          return false;
        }
      } catch (error) {
        if (!(error instanceof SiderError)) throw error;
        waiter.session.error(waiter.request.id, error);
      }
      this.#remove(waiter);
    }
    return queue.waiters.size === 0;
  }

  wakeAll(): void {
    for (const { address } of [...this.#queues.values()]) this.wake(address);
  }

  cancel(session: Session, id: number, reason: SiderError): void {
    const waiter = this.#bySession.get(session)?.get(id);
    if (waiter !== undefined) this.#end(waiter, reason);
  }

  cancelAll(session: Session, reason: SiderError): void {
    // Last first, so that none of them is served because one ahead of it has gone.
    const ids = [...(this.#bySession.get(session)?.keys() ?? [])];
    for (const id of ids.reverse()) this.cancel(session, id, reason);
  }

  /** One whose turn comes just as its time ends is served. */
  #timeOut(waiter: Waiter): void {
    this.#wakeQueuesOf(waiter);
    if (this.#bySession.get(waiter.session)?.get(waiter.request.id) === waiter)
      this.#end(waiter, waiter.options.timeoutReply ?? null);
  }

  #end(waiter: Waiter, reply: Item): void {
    this.#remove(waiter);
    waiter.session.item(waiter.request.id, reply);
    this.#wakeQueuesOf(waiter);
  }

  /** One that only reads holds up nobody, and time alone brings it nothing. */
  #wakeQueuesOf({ request, queues }: Waiter): void {
    if (request.command.writes) for (const { address } of queues) this.wake(address);
  }

  #createQueue(address: Address): WaitQueue {
    const alarm = new Alarm(this.#clock, () => this.#runner.runInBackground(() => this.wake(address)));
    return this.#queues.add(address, { address, waiters: new Map(), alarm });
  }

  #remove(waiter: Waiter): void {
    const { request, session } = waiter;
    waiter.timer?.cancel();
    session.trackWait(-1, waiter.bytes);
    for (const queue of waiter.queues) {
      queue.waiters.delete(waiter);
      if (queue.waiters.size > 0) continue;
      queue.alarm.set(Infinity);
      this.#queues.delete(queue.address);
    }
    const byId = this.#bySession.get(session)!;
    byId.delete(request.id);
    if (byId.size === 0) this.#bySession.delete(session);
  }
}
