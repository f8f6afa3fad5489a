import { badArgument, SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { AddressMap } from './address-map.js';
import { clientNameOf, type Session } from './session.js';

export const MAX_WAITERS_PER_SESSION = 10_000;
/** The command has had its reply, and waits no longer. */
export const ANSWERED = 0;
/** The command keeps waiting, but those behind it in the queue may be served first. */
export const SKIPPED = -1;

/**
 * Tries a waiting command again, after a write to the key that the request points at. Returns `ANSWERED`,
 * `SKIPPED`, or the time at which to try again if nothing is written, which is `Infinity` for never.
 */
export type Retry = (request: Request) => number;

export interface BlockOptions {
  /** How long the command may wait, or `Infinity` for no limit. */
  readonly ms: number;
  readonly retry: Retry;
  /** The slots of the keys that the command waits on. Default: the request's only key. */
  readonly keySlots?: readonly number[];
  /** The reply if the wait times out. Default: nil. */
  readonly timeoutReply?: Item;
}

export interface WaitingClient {
  /** With one character for each byte. It is empty if it is not known. */
  readonly name: string;
  /** It is 0 if it is not known. */
  readonly sinceMs: number;
}

/** The queues of commands that are blocked on keys, as a handler sees them. */
export interface WaitQueues {
  countAt(address: Address): number;
  /** Returns the first of the key's waiters, in order. */
  clientsAt(address: Address, count: number): WaitingClient[];
  block(request: Request, session: Session, options: BlockOptions): void;
  /** Serves the key's waiters in order, until one has to keep waiting. Returns true if none is left. */
  wake(address: Address): boolean;
  /** Does nothing if the command has been answered. */
  cancel(session: Session, id: number, reason: SiderError): void;
}

/** What `Waiters` needs from the engine. */
interface WaiterRunner {
  /** Runs work that is not part of a command. */
  runInBackground(work: () => void): void;
  retry(request: Request, retry: Retry): number;
}

/** The estimated memory that a waiter uses for each key, in addition to its request's bytes. */
export const WAITER_BYTES = 2400;

interface Waiter {
  readonly request: Request;
  readonly session: Session;
  readonly options: BlockOptions;
  readonly timer: Timer | undefined;
  readonly bytes: number;
  readonly sinceMs: number;
  readonly queues: Set<WaitQueue>;
}

interface WaitQueue {
  readonly address: Address;
  /** Maps each waiter to the slot of its request that holds this key. */
  readonly waiters: Map<Waiter, number>;
  /** Fires when the first waiter should try again. */
  readonly alarm: Alarm;
}

/**
 * Throws if a session may not block another command. `waiting` holds its waiting commands by id. `others` is how
 * many more count against the limit, besides those and the new one.
 */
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

  clientsAt(address: Address, count: number): WaitingClient[] {
    const clients: WaitingClient[] = [];
    for (const { session, sinceMs } of this.#queues.get(address)?.waiters.keys() ?? [])
      if (clients.push({ name: clientNameOf(session), sinceMs }) === count) break;
    return clients;
  }

  block(request: Request, session: Session, options: BlockOptions): void {
    const { keySlots = [KEY_SLOT] } = options;
    const byId = this.#bySession.get(session) ?? new Map<number, Waiter>();
    checkMayWait(byId, request.id, keySlots.length - 1);
    const scopeBytes = request.scopeEnd - request.scopeStart;
    const bytes = (WAITER_BYTES + 2 * scopeBytes) * keySlots.length + 2 * request.dataBytes;
    session.checkHeap?.(bytes);
    const timer =
      options.ms === Infinity
        ? undefined
        : this.#clock.after(options.ms, () => this.#runner.runInBackground(() => this.#timeOut(waiter)));
    const waiter: Waiter = {
      request: request.copy(),
      session,
      options,
      timer,
      bytes,
      sinceMs: this.#clock.now(),
      queues: new Set(),
    };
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
    // The newest is cancelled first, so that none is served because a waiter ahead of it has been cancelled.
    const ids = [...(this.#bySession.get(session)?.keys() ?? [])];
    for (const id of ids.reverse()) this.cancel(session, id, reason);
  }

  /** A waiter that can be served at the very moment it times out is served. */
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

  /** A read-only waiter is passed over: it holds up no other waiter, and only a write can satisfy it. */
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
