import { badArgument, SiderError } from '../../protocol/errors.js';
import type { Address, Request } from '../../protocol/request.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { AddressMap } from './address-map.js';
import type { Session } from './engine.js';

export const MAX_WAITERS_PER_SESSION = 10_000;

export const ANSWERED = 0;

/** Tries a waiting command again. Gives `ANSWERED`, or when to try next if nothing is written: `Infinity` for never. */
export type Retry = (request: Request) => number;

/** The engine's part. */
interface Runner {
  /** Comes before the work of a timer. */
  begin(): void;
  retry(request: Request, retry: Retry): number;
}

/** What a waiter holds beside its request's bytes. */
const WAITER_BYTES = 1500;

interface Waiter {
  readonly request: Request;
  readonly session: Session;
  readonly retry: Retry;
  readonly timer: Timer;
}

interface Line {
  readonly waiters: Set<Waiter>;
  /** For the one at its head. */
  readonly alarm: Alarm;
}

/** Commands that wait for an entry to change, in order of arrival. One that runs out of time gets nil. */
export class Waiters {
  readonly #clock: Clock;
  readonly #runner: Runner;
  readonly #lines = new AddressMap<Line>();
  readonly #bySession = new Map<Session, Map<number, Waiter>>();

  constructor(clock: Clock, runner: Runner) {
    this.#runner = runner;
    this.#clock = clock;
  }

  park(request: Request, session: Session, waitMs: number, retry: Retry): void {
    const byId = this.#bySession.get(session) ?? new Map<number, Waiter>();
    if (byId.has(request.id))
      throw badArgument(`request id ${request.id} belongs to a command that is waiting`);
    if (byId.size === MAX_WAITERS_PER_SESSION) {
      throw new SiderError(
        'TOO_MANY',
        `a connection has at most ${MAX_WAITERS_PER_SESSION} waiting commands`,
      );
    }
    const timer = this.#clock.after(waitMs, () => this.#later(() => this.#timeOut(waiter)));
    const waiter: Waiter = { request: request.copy(), session, retry, timer };
    session.charge(1, WAITER_BYTES + 2 * request.dataBytes);
    this.#bySession.set(session, byId.set(request.id, waiter));
    (this.#lines.get(request) ?? this.#openLine(waiter.request)).waiters.add(waiter);
  }

  /** Serves the line at an address that has been written to, until one of its commands has to wait on. True if none is left. */
  wake(address: Address): boolean {
    const line = this.#lines.get(address);
    if (line === undefined) return true;
    for (const waiter of line.waiters) {
      try {
        const nextTryMs = this.#runner.retry(waiter.request, waiter.retry);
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
    return true;
  }

  wakeAll(): void {
    for (const { waiters } of [...this.#lines.values()])
      for (const { request } of [...waiters].slice(0, 1)) this.wake(request);
  }

  /** Does nothing if the command has been answered. */
  cancel(session: Session, id: number, reason: SiderError): void {
    const waiter = this.#bySession.get(session)?.get(id);
    if (waiter === undefined) return;
    this.#remove(waiter);
    session.error(id, reason);
    this.wake(waiter.request);
  }

  cancelAll(session: Session, reason: SiderError): void {
    // Last first, so that none of them is served because one ahead of it has gone.
    const ids = [...(this.#bySession.get(session)?.keys() ?? [])];
    for (const id of ids.reverse()) this.cancel(session, id, reason);
  }

  /** One whose turn comes just as its time ends is served. */
  #timeOut(waiter: Waiter): void {
    const { request, session } = waiter;
    this.wake(request);
    if (this.#bySession.get(session)?.get(request.id) !== waiter) return;
    this.#remove(waiter);
    session.nil(request.id);
    this.wake(request);
  }

  #later(work: () => void): void {
    this.#runner.begin();
    work();
  }

  #openLine(address: Address): Line {
    const alarm = new Alarm(this.#clock, () => this.#later(() => this.wake(address)));
    return this.#lines.add(address, { waiters: new Set(), alarm });
  }

  #remove(waiter: Waiter): void {
    const { request, session, timer } = waiter;
    timer.cancel();
    session.charge(-1, WAITER_BYTES + 2 * request.dataBytes);
    const line = this.#lines.get(request)!;
    line.waiters.delete(waiter);
    if (line.waiters.size === 0) {
      line.alarm.set(Infinity);
      this.#lines.delete(request);
    }
    const byId = this.#bySession.get(session)!;
    byId.delete(request.id);
    if (byId.size === 0) this.#bySession.delete(session);
  }
}
