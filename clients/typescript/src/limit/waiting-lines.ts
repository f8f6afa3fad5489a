import { SiderError } from '../../../../protocol/errors.js';
import type { Timer } from '../../../../runtime/clock.js';
import type { Connection, Observer } from '../transport/connection.js';
import { ignore } from '../transport/ignore.js';
import { onAbort } from '../transport/signal.js';
import type { LimitResult } from './result.js';

export const MAX_WAITING = 100_000;
/** A waiter asks at least this often, so that it notices a reset, a refund or the server's return. */
const LONGEST_PAUSE_MS = 1000;

/** What one caller waits for. */
export interface Wish {
  readonly cost: number;
  /** Neighbours with the same quotas can be charged together. */
  readonly quotas: string;
  readonly ask: (verb: 'take' | 'refund', cost: number) => Promise<LimitResult>;
}

interface Waiter extends Wish {
  readonly resolve: (result: LimitResult) => void;
  readonly reject: (reason: unknown) => void;
  readonly stopListening: () => void;
  isWaiting: boolean;
  previous: Waiter | undefined;
  next: Waiter | undefined;
}

/** A linked list, since a `Set` is slow to give its first item after many deletions. */
class Line {
  first: Waiter | undefined = undefined;
  last: Waiter | undefined = undefined;
  /** Ends the pause of the first. */
  wake = ignore;

  add(waiter: Waiter): void {
    waiter.previous = this.last;
    if (this.last === undefined) this.first = waiter;
    else this.last.next = waiter;
    this.last = waiter;
  }

  remove({ previous, next }: Waiter): void {
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    if (previous === undefined) this.wake();
  }

  /** The first, and those behind it that fit into `room` with it. */
  front(room: number): Waiter[] {
    const first = this.first!;
    const group = [first];
    let left = room - first.cost;
    for (let next = first.next; next?.quotas === first.quotas && (left -= next.cost) >= 0; next = next.next)
      group.push(next);
    return group;
  }
}

function costOf(group: readonly Waiter[]): number {
  return group.reduce((sum, { cost }) => sum + cost, 0);
}

/** Callers that wait to be admitted, in order for each key. A line has one request on its way at a time. */
export class WaitingLines implements Observer {
  readonly #connection: Connection;
  readonly #lines = new Map<string, Line>();
  #waiting = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
    connection.observe(this);
  }

  join(id: string, wish: Wish, signal: AbortSignal | undefined): Promise<LimitResult> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      if (this.#connection.status === 'closed') throw closed();
      if (this.#waiting === MAX_WAITING)
        throw new SiderError('TOO_MANY', `${MAX_WAITING} calls are waiting already`);
      const served = this.#lines.get(id);
      const line = served ?? new Line();
      const stopListening = onAbort(signal, () => this.#leave(line, waiter)?.reject(signal!.reason));
      const waiter: Waiter = {
        ...wish,
        resolve,
        reject,
        stopListening,
        isWaiting: true,
        previous: undefined,
        next: undefined,
      };
      this.#waiting++;
      line.add(waiter);
      if (served === undefined) void this.#serve(id, line);
    });
  }

  onClosed(): void {
    for (const line of this.#lines.values()) line.wake();
  }

  async #serve(id: string, line: Line): Promise<void> {
    this.#lines.set(id, line);
    for (let room = 0; line.first !== undefined;) {
      if (this.#connection.status === 'closed') this.#leave(line, line.first)!.reject(closed());
      else room = await this.#admit(line, line.front(room));
    }
    this.#lines.delete(id);
  }

  /** Charges for the group with one take. Gives how much is known to be left. */
  async #admit(line: Line, group: Waiter[]): Promise<number> {
    const first = group[0]!;
    const result = await first.ask('take', costOf(group)).catch((error: unknown) => {
      for (const waiter of group) this.#leave(line, waiter)?.reject(error);
    });
    if (result?.allowed) {
      const gone = group.filter(({ isWaiting }) => !isWaiting);
      if (gone.length > 0) first.ask('refund', costOf(gone)).catch(ignore);
      for (const waiter of group) this.#leave(line, waiter)?.resolve({ ...result });
      return result.remaining;
    }
    const { status, settings } = this.#connection;
    if (result !== undefined && group.length === 1 && first.isWaiting && status !== 'closed') {
      let pause: Timer | undefined;
      await new Promise<void>((resolve) => {
        pause = settings.clock.after(Math.min(result.retryAfterMs, LONGEST_PAUSE_MS), (line.wake = resolve));
      });
      pause!.cancel();
    }
    return 0;
  }

  /** Gives nothing if it has left already. */
  #leave(line: Line, waiter: Waiter): Waiter | undefined {
    if (!waiter.isWaiting) return undefined;
    waiter.isWaiting = false;
    waiter.stopListening();
    line.remove(waiter);
    this.#waiting--;
    return waiter;
  }
}

function closed(): SiderError {
  return new SiderError('CLOSED', 'the wait has ended: the client is closed');
}
