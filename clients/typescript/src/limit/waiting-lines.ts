import { SiderError } from '../../../../protocol/errors.js';
import type { Timer } from '../../../../runtime/clock.js';
import type { Connection, Observer } from '../connection.js';
import { onAbort } from '../signal.js';
import type { LimitResult } from './limits.js';

export const MAX_WAITING = 100_000;
/** A waiter asks at least this often, so that it notices a reset, a refund or the server's return. */
const LONGEST_PAUSE_MS = 1000;

interface Waiter {
  readonly take: () => Promise<LimitResult>;
  readonly signal: AbortSignal | undefined;
  /** Takes it out of its line, and settles its promise. */
  readonly end: (outcome: Promise<LimitResult>) => void;
  isAsking: boolean;
  pause: Timer | undefined;
}

/** Callers that wait to be admitted, in order for each key. Only the first of a line asks the server. */
export class WaitingLines implements Observer {
  readonly #connection: Connection;
  readonly #lines = new Map<string, Set<Waiter>>();
  #waiting = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
    connection.observe(this);
  }

  join(id: string, take: Waiter['take'], signal: AbortSignal | undefined): Promise<LimitResult> {
    return new Promise((resolve) => {
      signal?.throwIfAborted();
      if (this.#connection.status === 'closed') throw closed();
      if (this.#waiting === MAX_WAITING)
        throw new SiderError('TOO_MANY', `${MAX_WAITING} calls are waiting already`);
      const line = this.#lines.get(id) ?? new Set();
      // An answer that is on its way may have been charged for, so it is awaited.
      const abort = (): void => void (waiter.isAsking || end(Promise.reject(signal!.reason as unknown)));
      const end: Waiter['end'] = (outcome) => {
        const wasFirst = firstOf(line) === waiter;
        stopListening();
        waiter.pause?.cancel();
        line.delete(waiter);
        this.#waiting--;
        resolve(outcome);
        if (line.size === 0) this.#lines.delete(id);
        else if (wasFirst) void this.#ask(firstOf(line));
      };
      const waiter: Waiter = { take, signal, end, isAsking: false, pause: undefined };
      const stopListening = onAbort(signal, abort);
      this.#waiting++;
      this.#lines.set(id, line.add(waiter));
      if (line.size === 1) void this.#ask(waiter);
    });
  }

  onClosed(): void {
    for (const line of this.#lines.values()) {
      // Last first, so that none gets a turn.
      for (const waiter of [...line].reverse()) if (!waiter.isAsking) waiter.end(Promise.reject(closed()));
    }
  }

  async #ask(waiter: Waiter): Promise<void> {
    // Callers often share a signal, and this one's listener is then about to run.
    if (waiter.signal?.aborted) return;
    waiter.isAsking = true;
    const asked = waiter.take();
    const result = await asked.catch(() => undefined);
    waiter.isAsking = false;
    const { status, settings } = this.#connection;
    if (result === undefined || result.allowed) waiter.end(asked);
    else if (waiter.signal?.aborted) waiter.end(Promise.reject(waiter.signal.reason as unknown));
    else if (status === 'closed') waiter.end(Promise.reject(closed()));
    else
      waiter.pause = settings.clock.after(
        Math.min(result.retryAfterMs, LONGEST_PAUSE_MS),
        () => void this.#ask(waiter),
      );
  }
}

function firstOf(line: Set<Waiter>): Waiter {
  return line.values().next().value!;
}

function closed(): SiderError {
  return new SiderError('CLOSED', 'the wait has ended: the client is closed');
}
