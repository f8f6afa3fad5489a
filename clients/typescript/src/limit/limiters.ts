import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument, messageOf } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import { printable } from '../../../../protocol/quote.js';
import { NO_BYTES } from '../../../../protocol/wire/bytes.js';
import { type Clock, systemClock } from '../../../../runtime/clock.js';
import { defer } from '../transport/async-context.js';
import { guardListener } from '../transport/listeners.js';
import { PacedClock } from '../transport/paced-clock.js';
import { DEFAULT_PATIENCE } from '../transport/settings.js';
import { onceWarner } from '../transport/warnings.js';
import type { LimitBackend } from './backend.js';
import type { LimitStore } from './limit-store.js';
import { Limiter } from './limiter.js';
import { LocalBackend } from './local-backend.js';
import type { LimiterOptions, LimiterSettings, Quota } from './options.js';
import { StoreBackend } from './store-backend.js';
import { StoreUpdates } from './store-updates.js';
import { type Take, takeAll, type TakeAllResult } from './take-all.js';

export interface LimitersOptions<Version = unknown> {
  /** Where the counts are kept. Default: in this process. */
  store?: LimitStore<Version> | undefined;
  /** Without a store, at least this many of the latest keys are remembered, and at most twice as many. Default 100,000. */
  keys?: number | undefined;
  /** How long a decision waits for the store before `onUnavailable` answers. Default `250ms`. */
  patience?: Duration | undefined;
  /** Called when the store fails or is silent. Default: a warning about the first such error. */
  onError?: ((error: unknown) => unknown) | undefined;
  /** Default: the system clock. */
  clock?: Clock | undefined;
}

/** Makes rate limiters that need no Sider server. The HTTP middleware accepts it in place of a scope. */
export class Limiters {
  readonly #backend: LimitBackend;

  /** @internal */
  constructor(backend: LimitBackend) {
    this.#backend = backend;
  }

  /** Like a scope's `limiter`. `lease` has no effect here. */
  limiter(name: string, quota: LimiterOptions | readonly Quota[], settings?: LimiterSettings): Limiter {
    return new Limiter(this.#backend, NO_BYTES, name, quota, settings);
  }

  /** Like a scope's `takeAll`. */
  takeAll(takes: readonly Take[]): Promise<TakeAllResult> {
    return takeAll(this.#backend, takes);
  }

  /** Ends every `wait` with `CLOSED`. Nothing else keeps the process alive, and the store stays yours to close. */
  close(): void {
    this.#backend.takeQueues.close();
  }
}

/**
 * Creates limiters that keep their counts in this process, or in a store of your own.
 *
 * @throws A `SiderError` with the code `BAD_ARGUMENT` if an option is invalid.
 * @example
 * const api = createLimiters().limiter('api', { limit: 100, per: '1m' });
 */
export function createLimiters<Version>(options: LimitersOptions<Version> = {}): Limiters {
  checkOptions(options, ['store', 'keys', 'patience', 'onError', 'clock']);
  const { store, keys = 100_000, patience = DEFAULT_PATIENCE } = options;
  const clock = new PacedClock(options.clock ?? systemClock);
  const patienceMs = positiveDurationMs('patience', patience);
  const warn = onceWarner();
  const {
    onError = (error: unknown) => warn(`the limiters' store has failed: ${printable(messageOf(error))}`),
  } = options;
  checkFunction('onError', onError);
  // A `Map` holds at most 2^24 keys.
  if (store === undefined)
    return new Limiters(new LocalBackend(clock, wholeNumber('keys', keys, 1, 2 ** 24)));
  if (typeof store?.get !== 'function' || typeof store.compareAndSet !== 'function')
    throw badArgument('store must have the methods get and compareAndSet');
  const report = guardListener('onError', onError);
  return new Limiters(
    new StoreBackend(
      new StoreUpdates(store, clock, (error) => defer(() => report(error))),
      clock,
      patienceMs,
    ),
  );
}
