import { describeValue, quote } from '../../../../protocol/quote.js';
import { LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import { setImmediate, setTimeout } from '../../../../runtime/real-timers.js';
import { defer } from '../transport/async-context.js';
import { ignore } from '../transport/ignore.js';
import type { PacedClock } from '../transport/paced-clock.js';
import { timeoutExcludingStalls } from '../transport/timeouts.js';
import { type LimitStore, packStored, type StoredLimit, unpackStored } from './limit-store.js';

/** A store that has been silent for a whole patience is left alone for this long. */
const AWAY_MS = 1000;
/** After this many conflicts in a row, each further try waits a random time of up to `MAX_BACKOFF_MS`. */
const QUICK_RETRIES = 8;
const MAX_BACKOFF_MS = 10;

/** One step on a key's state. It may run several times, and the last run counts. `reset` starts from a new state. */
export type Change<Result> = ((state: LimitState, nowMs: number) => Result) | 'reset';

/** The result of a change that the store has failed, or has not confirmed in time. */
export const UNAVAILABLE = Symbol('unavailable');

interface Operation {
  readonly change: Change<unknown>;
  isDone: boolean;
  readonly finish: (result: unknown) => void;
}

interface KeyQueue {
  /** Those that the running attempt does not include. */
  readonly waiting: Operation[];
  /** How many writes in a row the store has refused. */
  conflicts: number;
  /** Called when an operation runs out of patience. */
  onTimeout: () => void;
}

/**
 * Applies changes to a user's store by compare-and-set. The changes that wait for one key are stored together, so the
 * callers within a process never conflict with each other.
 */
export class StoreUpdates {
  readonly #store: LimitStore;
  readonly #clock: PacedClock;
  readonly #onError: (error: unknown) => void;
  readonly #queues = new Map<string, KeyQueue>();
  #answers = 0;
  #awayUntilMs = 0;

  constructor(store: LimitStore, clock: PacedClock, onError: (error: unknown) => void) {
    this.#store = store;
    this.#clock = clock;
    this.#onError = onError;
  }

  /** Rejects if the change throws, or if the stored value cannot be read. */
  apply<Result>(
    key: string,
    change: Change<Result>,
    patienceMs: number,
  ): Promise<Result | typeof UNAVAILABLE> {
    if (this.#clock.now() < this.#awayUntilMs) return Promise.resolve(UNAVAILABLE);
    return new Promise((resolve, reject) => {
      const existing = this.#queues.get(key);
      const queue = existing ?? { waiting: [], conflicts: 0, onTimeout: ignore };
      const answers = this.#answers;
      const timer = timeoutExcludingStalls(this.#clock, patienceMs, () => {
        if (answers === this.#answers) this.#markAway(patienceMs);
        else if (queue.conflicts > 0) this.#reportConflicts(key, queue);
        operation.finish(UNAVAILABLE);
        queue.onTimeout();
      });
      const operation: Operation = {
        change,
        isDone: false,
        finish(result) {
          this.isDone = true;
          timer.cancel();
          if (result instanceof Error) reject(result);
          else resolve(result as Result);
        },
      };
      queue.waiting.push(operation);
      if (existing !== undefined) return;
      this.#queues.set(key, queue);
      // One call to the store serves several callers, so it runs in the context of none.
      defer(() => this.#drain(key, queue));
    });
  }

  #markAway(patienceMs: number): void {
    const nowMs = this.#clock.now();
    if (nowMs >= this.#awayUntilMs)
      this.#onError(new Error(`the store did not answer within ${patienceMs}ms`));
    this.#awayUntilMs = nowMs + AWAY_MS;
  }

  #reportConflicts(key: string, queue: KeyQueue): void {
    const { conflicts } = queue;
    queue.conflicts = 0;
    this.#onError(
      new Error(`compareAndSet has returned false ${conflicts} times in a row for ${quote(key)}`),
    );
  }

  /** Tries again after a conflict. That ends when each operation runs out of patience. */
  async #drain(key: string, queue: KeyQueue): Promise<void> {
    for (let operations: Operation[] = []; ;) {
      const batch = (operations = [...operations, ...queue.waiting.splice(0)].filter(
        ({ isDone }) => !isDone,
      ));
      if (batch.length === 0) break;
      // A call to the store may never end, so the attempt is abandoned once nobody waits for it.
      await new Promise<void>((resolve) => {
        queue.onTimeout = () => batch.findLast(({ isDone }) => !isDone) ?? resolve();
        this.#attempt(key, queue, batch).then(resolve, (error: unknown) => {
          for (const operation of batch) operation.finish(UNAVAILABLE);
          resolve();
          this.#onError(error);
        });
      });
    }
    this.#queues.delete(key);
  }

  async #attempt(key: string, queue: KeyQueue, batch: readonly Operation[]): Promise<void> {
    const stored = await this.#store.get(key);
    this.#answers++;
    if (stored !== undefined && stored !== null && stored.version === undefined)
      throw new TypeError('get must return { value, version }, or undefined if the key is absent');
    const operations = batch.filter(({ isDone }) => !isDone);
    const { results, value, ttlMs } = this.#run(key, stored ?? undefined, operations);
    const isStored: unknown =
      value === undefined || (await this.#store.compareAndSet(key, stored?.version, value, ttlMs));
    if (typeof isStored !== 'boolean')
      throw new TypeError(`compareAndSet must return true or false, not ${describeValue(isStored)}`);
    if (!isStored) return this.#backOff(++queue.conflicts);
    queue.conflicts = 0;
    operations.forEach((operation, at) => operation.finish(results[at]));
  }

  #backOff(conflicts: number): Promise<void> {
    return new Promise((resolve) => {
      // Even a quick retry yields, or a store that answers without I/O would keep the timers from running.
      if (conflicts <= QUICK_RETRIES) setImmediate(resolve);
      // It waits for other processes, so it takes real time even if the clock is a test's.
      else setTimeout(resolve, 1 + Math.floor(Math.random() * MAX_BACKOFF_MS));
    });
  }

  /** Returns each operation's result or error, and the value to store if there is a change. */
  #run(
    key: string,
    stored: StoredLimit | undefined,
    operations: readonly Operation[],
  ): { results: unknown[]; value: Buffer | undefined; ttlMs: number } {
    const loaded = stored && resultOrError(() => unpackStored(key, stored.value));
    let state = loaded instanceof Error ? loaded : (loaded?.state ?? new LimitState());
    // Processes share only the date. It never runs backwards for a key, even if the last writer's is ahead of this one.
    const clockMs = this.#clock.wallNow();
    const nowMs =
      loaded === undefined || loaded instanceof Error ? clockMs : Math.max(clockMs, loaded.writtenMs);
    const packed = (): Buffer | undefined => {
      if (state instanceof Error) return undefined;
      state.idleAtMs(nowMs);
      return packStored(state, nowMs);
    };
    const before = packed();
    const results = operations.map(({ change }) => {
      if (change === 'reset') return void (state = new LimitState());
      const current = state;
      return current instanceof Error ? current : resultOrError(() => change(current, nowMs));
    });
    const after = packed();
    const hasChanged = after !== undefined && before?.equals(after) !== true;
    const ttlMs = state instanceof Error ? 0 : Math.max(state.idleAtMs(nowMs) - clockMs, 1);
    return { results, value: hasChanged ? after : undefined, ttlMs };
  }
}

function resultOrError<Result>(work: () => Result): Result | Error {
  try {
    return work();
  } catch (error) {
    return error as Error;
  }
}
