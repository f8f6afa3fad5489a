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
export const PASSED = -1;

/**
 * Tries a waiting command again, after a write to the key that the request points at. Gives `ANSWERED`, `PASSED`, or
 * when to try next if nothing is written: `Infinity` for never.
 */
export type Retry = (request: Request) => number;

export interface Wait {
  /** `Infinity` for no limit. */
  readonly ms: number;
  readonly retry: Retry;
  /** The slots of the keys that it waits on. Default: the request's one key. */
  readonly keySlots?: readonly number[];
  /** The reply when its time is up. Default: nil. */
  readonly late?: Item;
}

/** What a command may do with the line at its key. */
export interface Lines {
  countAt(address: Address): number;
  park(request: Request, session: Session, wait: Wait): void;
  /** Serves the line until one of its commands has to wait on. True if none is left. */
  wake(address: Address): boolean;
  /** Does nothing if the command has been answered. */
  cancel(session: Session, id: number, reason: SiderError): void;
}

/** The engine's part. */
interface Runner {
  /** Runs work that is not part of a command. */
  apart(work: () => void): void;
  retry(request: Request, retry: Retry): number;
}

/** What a waiter holds for each key, beside its request's bytes. */
export const WAITER_BYTES = 1500;

interface Waiter {
  readonly request: Request;
  readonly session: Session;
  readonly wait: Wait;
  readonly timer: Timer | undefined;
  readonly bytes: number;
  readonly lines: Set<Line>;
}

interface Line {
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
export class Waiters implements Lines {
  readonly #clock: Clock;
  readonly #runner: Runner;
  readonly #lines = new AddressMap<Line>();
  readonly #bySession = new Map<Session, Map<number, Waiter>>();

  constructor(clock: Clock, runner: Runner) {
    this.#runner = runner;
    this.#clock = clock;
  }

  get isEmpty(): boolean {
    return this.#bySession.size === 0;
  }

  countAt(address: Address): number {
    return this.#lines.get(address)?.waiters.size ?? 0;
  }

  park(request: Request, session: Session, wait: Wait): void {
    const { keySlots = [KEY_SLOT] } = wait;
    const byId = this.#bySession.get(session) ?? new Map<number, Waiter>();
    checkMayWait(byId, request.id, keySlots.length - 1);
    const timer =
      wait.ms === Infinity
        ? undefined
        : this.#clock.after(wait.ms, () => this.#runner.apart(() => this.#timeOut(waiter)));
    const bytes = WAITER_BYTES * keySlots.length + 2 * request.dataBytes;
    const waiter: Waiter = { request: request.copy(), session, wait, timer, bytes, lines: new Set() };
    session.charge(1, bytes);
    this.#bySession.set(session, byId.set(request.id, waiter));
    for (const slot of keySlots) {
      const line = this.#lines.get(request.at(slot)) ?? this.#openLine(copyAddress(request));
      line.waiters.set(waiter, slot);
      waiter.lines.add(line);
    }
  }

  wake(address: Address): boolean {
    const line = this.#lines.get(address);
    if (line === undefined) return true;
    for (const [waiter, slot] of line.waiters) {
      try {
        const nextTryMs = this.#runner.retry(waiter.request.at(slot), waiter.wait.retry);
        if (nextTryMs === PASSED) continue;
        if (nextTryMs !== ANSWERED) {
          line.alarm.set(nextTryMs);
          return false;
        }
      } catch (error) {
        if (!(error instanceof SiderError)) throw error;
        waiter.session.error(waiter.request.id, error);
      }
      this.#remove(waiter);
    }
    return line.waiters.size === 0;
  }

  wakeAll(): void {
    for (const { address } of [...this.#lines.values()]) this.wake(address);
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
    this.#wakeAround(waiter);
    if (this.#bySession.get(waiter.session)?.get(waiter.request.id) === waiter)
      this.#end(waiter, waiter.wait.late ?? null);
  }

  #end(waiter: Waiter, reply: Item): void {
    this.#remove(waiter);
    waiter.session.item(waiter.request.id, reply);
    this.#wakeAround(waiter);
  }

  /** One that only reads holds up nobody, and time alone brings it nothing. */
  #wakeAround({ request, lines }: Waiter): void {
    if (request.command.writes) for (const { address } of lines) this.wake(address);
  }

  #openLine(address: Address): Line {
    const alarm = new Alarm(this.#clock, () => this.#runner.apart(() => this.wake(address)));
    return this.#lines.add(address, { address, waiters: new Map(), alarm });
  }

  #remove(waiter: Waiter): void {
    const { request, session } = waiter;
    waiter.timer?.cancel();
    session.charge(-1, waiter.bytes);
    for (const line of waiter.lines) {
      line.waiters.delete(waiter);
      if (line.waiters.size > 0) continue;
      line.alarm.set(Infinity);
      this.#lines.delete(line.address);
    }
    const byId = this.#bySession.get(session)!;
    byId.delete(request.id);
    if (byId.size === 0) this.#bySession.delete(session);
  }
}
