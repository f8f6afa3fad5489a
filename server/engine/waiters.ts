import { badArgument, SiderError } from '../../protocol/errors.js';
import type { Address, Request } from '../../protocol/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { AddressMap } from './address-map.js';
import type { Session } from './engine.js';

export const MAX_WAITERS_PER_SESSION = 10_000;

/** Tries a waiting command again. True if it has now replied. */
export type Retry = (request: Request, session: Session) => boolean;

interface Waiter {
  readonly request: Request;
  readonly session: Session;
  readonly retry: Retry;
  readonly timer: Timer;
}

/** Commands that wait for an entry to change, in order of arrival. One that runs out of time gets nil. */
export class Waiters {
  readonly #clock: Clock;
  readonly #lines = new AddressMap<Set<Waiter>>();
  readonly #bySession = new Map<Session, Map<number, Waiter>>();

  constructor(clock: Clock) {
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
    const timer = this.#clock.after(waitMs, () => {
      this.#remove(waiter);
      session.nil(waiter.request.id);
    });
    const waiter: Waiter = { request: request.copy(), session, retry, timer };
    this.#bySession.set(session, byId.set(request.id, waiter));
    (this.#lines.get(request) ?? this.#lines.add(request, new Set())).add(waiter);
  }

  /** Serves the line at an address that has been written to, until one of its commands has to wait on. */
  wake(address: Address): void {
    const line = this.#lines.get(address);
    if (line === undefined) return;
    for (const waiter of line) {
      try {
        if (!waiter.retry(waiter.request, waiter.session)) return;
      } catch (error) {
        if (!(error instanceof SiderError)) throw error;
        waiter.session.error(waiter.request.id, error);
      }
      this.#remove(waiter);
    }
  }

  /** Does nothing if the command has been answered. */
  cancel(session: Session, id: number, reason: SiderError): void {
    const waiter = this.#bySession.get(session)?.get(id);
    if (waiter === undefined) return;
    this.#remove(waiter);
    session.error(id, reason);
  }

  cancelAll(session: Session, reason: SiderError): void {
    for (const id of this.#bySession.get(session)?.keys() ?? []) this.cancel(session, id, reason);
  }

  #remove(waiter: Waiter): void {
    const { request, session, timer } = waiter;
    timer.cancel();
    const line = this.#lines.get(request)!;
    line.delete(waiter);
    if (line.size === 0) this.#lines.delete(request);
    const byId = this.#bySession.get(session)!;
    byId.delete(request.id);
    if (byId.size === 0) this.#bySession.delete(session);
  }
}
