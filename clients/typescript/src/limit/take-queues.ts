// The wait queues behind `limiter.wait`.
import { SiderError } from '../../../../protocol/errors.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import { withoutContext } from '../transport/async-context.js';
import { ignore } from '../transport/ignore.js';
import { onAbort, throwIfAborted } from '../transport/signal.js';
import type { LimitResult } from './result.js';

export const MAX_WAITING = 100_000;
/** A waiter retries at least this often, so that it notices a reset, a refund or the server's recovery. */
const MAX_PAUSE_MS = 1000;

/** The take that one caller of `limiter.wait` is waiting for. */
export interface PendingTake {
  readonly cost: number;
  /** The most that one take may cost. An override can leave more than that available. */
  readonly maxCost: number;
  /** Adjacent takes can be charged together if this is equal: it names their quotas and `onUnavailable`. */
  readonly groupKey: string;
  readonly send: (operation: 'take' | 'refund', cost: number) => Promise<LimitResult>;
}

interface QueuedTake extends PendingTake {
  readonly resolve: (result: LimitResult) => void;
  readonly reject: (reason: unknown) => void;
  readonly stopListening: () => void;
  isWaiting: boolean;
  previous: QueuedTake | undefined;
  next: QueuedTake | undefined;
}

/**
 * One key's waiters. It is a linked list, because a `Set` is slow to find its first item after many
 * deletions.
 */
class TakeQueue {
  first: QueuedTake | undefined = undefined;
  last: QueuedTake | undefined = undefined;
  /** Ends the first waiter's delay before its next try. */
  wake = ignore;

  add(waiter: QueuedTake): void {
    waiter.previous = this.last;
    if (this.last === undefined) this.first = waiter;
    else this.last.next = waiter;
    this.last = waiter;
  }

  remove({ previous, next }: QueuedTake): void {
    if (previous === undefined) this.first = next;
    else previous.next = next;
    if (next === undefined) this.last = previous;
    else next.previous = previous;
    if (previous === undefined) this.wake();
  }

  /** Returns the first waiter, and those directly behind it in its group while the total fits `available`. */
  firstGroup(available: number): QueuedTake[] {
    const first = this.first!;
    const group = [first];
    let left = Math.min(available, first.maxCost) - first.cost;
    for (
      let next = first.next;
      next?.groupKey === first.groupKey && (left -= next.cost) >= 0;
      next = next.next
    )
      group.push(next);
    return group;
  }
}

function costOf(group: readonly QueuedTake[]): number {
  return group.reduce((sum, { cost }) => sum + cost, 0);
}

/** Admits waiting callers in order, with one queue for each key. A queue has one take in flight at a time. */
export class TakeQueues {
  readonly #clock: Clock;
  readonly #queues = new Map<string, TakeQueue>();
  #waiting = 0;
  #isClosed = false;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  enqueue(id: string, pending: PendingTake, signal: AbortSignal | undefined): Promise<LimitResult> {
    return new Promise((resolve, reject) => {
      throwIfAborted(signal);
      if (this.#isClosed) throw closedError();
      if (this.#waiting === MAX_WAITING)
        throw new SiderError('TOO_MANY', `${MAX_WAITING} calls are waiting already`);
      const existing = this.#queues.get(id);
      const queue = existing ?? new TakeQueue();
      const stopListening = onAbort(signal, () => this.#dequeue(queue, waiter)?.reject(signal!.reason));
      const waiter: QueuedTake = {
        ...pending,
        resolve,
        reject,
        stopListening,
        isWaiting: true,
        previous: undefined,
        next: undefined,
      };
      this.#waiting++;
      queue.add(waiter);
      if (existing === undefined) void withoutContext(() => this.#process(id, queue));
    });
  }

  close(): void {
    this.#isClosed = true;
    for (const queue of this.#queues.values()) queue.wake();
  }

  async #process(id: string, queue: TakeQueue): Promise<void> {
    this.#queues.set(id, queue);
    for (let available = 0; queue.first !== undefined;) {
      if (this.#isClosed) this.#dequeue(queue, queue.first)!.reject(closedError());
      else available = await this.#admit(queue, queue.firstGroup(available));
    }
    this.#queues.delete(id);
  }

  /**
   * Charges the whole group with one take. Returns the remaining allowance, or 0 if the take did not succeed.
   */
  async #admit(queue: TakeQueue, group: QueuedTake[]): Promise<number> {
    const first = group[0]!;
    const result = await first.send('take', costOf(group)).catch((error: unknown) => {
      for (const waiter of group) this.#dequeue(queue, waiter)?.reject(error);
    });
    if (result?.allowed) {
      const gone = group.filter(({ isWaiting }) => !isWaiting);
      if (gone.length > 0) first.send('refund', costOf(gone)).catch(ignore);
      for (const waiter of group) this.#dequeue(queue, waiter)?.resolve({ ...result });
      return result.remaining;
    }
    if (result !== undefined && group.length === 1 && first.isWaiting && !this.#isClosed) {
      let pause: Timer | undefined;
      await new Promise<void>((resolve) => {
        pause = this.#clock.after(Math.min(result.retryAfterMs, MAX_PAUSE_MS), (queue.wake = resolve));
      });
      pause!.cancel();
    }
    return 0;
  }

  /** Removes and returns the waiter. Returns undefined if it was already removed. */
  #dequeue(queue: TakeQueue, waiter: QueuedTake): QueuedTake | undefined {
    if (!waiter.isWaiting) return undefined;
    waiter.isWaiting = false;
    waiter.stopListening();
    queue.remove(waiter);
    this.#waiting--;
    return waiter;
  }
}

function closedError(): SiderError {
  return new SiderError('CLOSED', 'the wait has ended: the client is closed');
}
