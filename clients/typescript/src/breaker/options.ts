import { type Duration, durationMs, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { MAX_CONCURRENT } from '../../../../protocol/rules/breaker/fleet-bulkhead.js';
import {
  checkPolicy,
  DEFAULT_POLICY,
  type Policy,
  POLICY_FIELDS,
} from '../../../../protocol/rules/breaker/policy.js';
import { type BudgetPolicy, MAX_BUDGET_PERCENT } from '../../../../protocol/rules/breaker/retry-budget.js';
import { checkSignal } from '../transport/signal.js';

/** As a method, it also accepts a function whose parameter has a narrower type. */
interface ResultCheck<Result> {
  method(this: void, result: Result): boolean | PromiseLike<boolean>;
}

export interface RetryOptions {
  /** How often the action may be called, counting the first time. Default 3. */
  attempts?: number | undefined;
  /**
   * The delay before the first retry. It doubles with each retry, and up to half is taken off at random. Default
   * `100ms`.
   */
  backoff?: Duration | undefined;
  /** The longest such delay. Default `10s`, or `backoff` if that is longer. */
  maxBackoff?: Duration | undefined;
  /** The fleet's retries may be at most this percentage of its calls in the breaker's `window`. Default 20. */
  budget?: number | undefined;
  /** The fleet may make this many retries in a `window`, however few calls it makes. Default 10. */
  minRetries?: number | undefined;
}

/** Options for one call. If you pass them to `scope.breaker`, they are the defaults for all its calls. */
export interface CallOptions<Result, Fallback> {
  /** After this time the call's signal aborts, and the call fails with `BREAKER_TIMEOUT`. Default: none. */
  timeout?: Duration | undefined;
  /** Supplies the result when the call is refused, times out, or throws an error that counts as a failure. */
  fallback?: ((error: unknown) => Fallback | PromiseLike<Fallback>) | undefined;
  /**
   * Decides whether an error counts as a failure. If it returns false, the error is rethrown, and counts as
   * neither a failure nor a success. It may be async. Default: every error counts.
   */
  isFailure?: ((error: unknown) => boolean | PromiseLike<boolean>) | undefined;
  /**
   * Decides whether a result, such as a response with status 503, counts as a failure. The result is returned
   * either way. It may be async.
   */
  isFailedResult?: ResultCheck<Result>['method'] | undefined;
  /**
   * Calls the action again after a failure, until the breaker opens, the signal aborts or the budget is spent. Use it
   * only for actions that are safe to repeat. `timeout` applies to each attempt. `false` turns it off for one call.
   */
  retry?: RetryOptions | false | undefined;
}

export interface RunOptions<Result = unknown, Fallback = never> extends CallOptions<Result, Fallback> {
  /** Aborts the call, which then rejects with the signal's reason and is not counted. */
  signal?: AbortSignal | undefined;
}

/**
 * A breaker's options. The {@link CallOptions} apply only in this process. The others are shared by every
 * client of the breaker, and the most recent declaration wins.
 */
export interface BreakerOptions<Fallback = never> extends CallOptions<unknown, Fallback> {
  /**
   * The breaker opens when at least this percentage of calls fail. A whole number from 1 to 100. Default 50.
   */
  failureRate?: number | undefined;
  /** How many calls the window must hold before a rate can open the breaker. Default 20. */
  minimumCalls?: number | undefined;
  /** How long a call's result counts towards the rates. Default `30s`. */
  window?: Duration | undefined;
  /** How long the breaker stays open before it lets probes through. Default `10s`. */
  openFor?: Duration | undefined;
  /**
   * If set, the open time doubles each time the breaker opens, up to this limit. It returns to `openFor` once
   * the breaker has stayed closed for a while.
   */
  maxOpenFor?: Duration | undefined;
  /**
   * How many probe calls all clients together make while the breaker is half-open. It closes only if all of
   * them succeed. Default 3.
   */
  probes?: number | undefined;
  /** How long a probe with no `timeout` keeps its permit before another call may take it. Default `10s`. */
  probeLease?: Duration | undefined;
  /** If set, the breaker also opens after this many failures in a row. */
  consecutiveFailures?: number | undefined;
  /** If set, the breaker also opens when this percentage of calls take `slowCallAfter` or longer. */
  slowCallRate?: number | undefined;
  /** A call that takes this long or longer counts as slow. */
  slowCallAfter?: Duration | undefined;
  /**
   * How many clients must see failures before the breaker opens for all clients. While fewer do, each of them
   * opens it only for itself. Default 1.
   */
  quorum?: number | undefined;
  /**
   * The most calls that all clients together may have in flight. A further call is refused with a `BreakerFullError`.
   * Give it in every process, because the calls of a process that does not are not counted.
   */
  maxConcurrent?: number | undefined;
}

export interface RetrySettings extends BudgetPolicy {
  readonly attempts: number;
  readonly backoffMs: number;
  readonly maxBackoffMs: number;
}

/** The validated {@link RunOptions}, with defaults filled in. */
export interface CallSettings {
  /** It is 0 if there is no timeout. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
  readonly retry?: RetrySettings | undefined;
  readonly fallback?: ((error: unknown) => unknown) | undefined;
  readonly isFailure?: ((error: unknown) => boolean | PromiseLike<boolean>) | undefined;
  readonly isFailedResult?: ((result: unknown) => boolean | PromiseLike<boolean>) | undefined;
}

const FUNCTIONS = ['fallback', 'isFailure', 'isFailedResult'] as const;
const CALL_OPTIONS = ['timeout', 'retry', ...FUNCTIONS];
const RUN_OPTIONS = ['signal', ...CALL_OPTIONS];
const BREAKER_OPTIONS = [...POLICY_FIELDS, 'maxConcurrent', ...CALL_OPTIONS];
const RETRY_OPTIONS = ['attempts', 'backoff', 'maxBackoff', 'budget', 'minRetries'];
const MAX_ATTEMPTS = 1000;
const MAX_MIN_RETRIES = 1_000_000;
const DEFAULT_MAX_BACKOFF_MS = 10_000;

function retrySettings(options: RetryOptions): RetrySettings {
  if (typeof options !== 'object' || options === null)
    throw badArgument(
      `retry must be false, or an object such as { attempts: 3 }, not ${describeValue(options)}`,
    );
  checkOptions(options, RETRY_OPTIONS);
  const { attempts = 3, backoff = '100ms', maxBackoff, budget = 20, minRetries = 10 } = options;
  const backoffMs = durationMs('backoff', backoff);
  return {
    attempts: wholeNumber('attempts', attempts, 1, MAX_ATTEMPTS),
    backoffMs,
    maxBackoffMs: durationMs('maxBackoff', maxBackoff ?? Math.max(backoffMs, DEFAULT_MAX_BACKOFF_MS)),
    percent: wholeNumber('budget, in percent,', budget, 0, MAX_BUDGET_PERCENT),
    minRetries: wholeNumber('minRetries', minRetries, 0, MAX_MIN_RETRIES),
  };
}

/** Returns 0 if it is not given. */
export function maxConcurrentOf({ maxConcurrent }: BreakerOptions<unknown> = {}): number {
  return maxConcurrent === undefined ? 0 : wholeNumber('maxConcurrent', maxConcurrent, 1, MAX_CONCURRENT);
}

function callSettings(options: RunOptions<unknown, unknown>, defaults: CallSettings): CallSettings {
  for (const name of FUNCTIONS) if (options[name] !== undefined) checkFunction(name, options[name]);
  const { retry } = options;
  return {
    timeoutMs: durationOr('timeout', options.timeout, defaults.timeoutMs),
    signal: options.signal,
    retry: retry === undefined ? defaults.retry : retry === false ? undefined : retrySettings(retry),
    fallback: options.fallback ?? defaults.fallback,
    isFailure: options.isFailure ?? defaults.isFailure,
    isFailedResult: options.isFailedResult ?? defaults.isFailedResult,
  };
}

export function resolveRunOptions(
  options: RunOptions<unknown, unknown>,
  defaults: CallSettings,
): CallSettings {
  checkOptions(options, RUN_OPTIONS);
  checkSignal(options.signal);
  return callSettings(options, defaults);
}

export function resolveBreakerOptions(options: BreakerOptions<unknown> = {}): [Policy, CallSettings] {
  checkOptions(options, BREAKER_OPTIONS);
  const call = callSettings(options, { timeoutMs: 0 });
  const number = (
    name: 'failureRate' | 'minimumCalls' | 'probes' | 'consecutiveFailures' | 'slowCallRate' | 'quorum',
  ): number => (options[name] === undefined ? DEFAULT_POLICY[name] : options[name]);
  const openFor = durationOr('openFor', options.openFor, DEFAULT_POLICY.openFor);
  const policy = checkPolicy({
    failureRate: number('failureRate'),
    minimumCalls: number('minimumCalls'),
    window: durationOr('window', options.window, DEFAULT_POLICY.window),
    openFor,
    maxOpenFor: durationOr('maxOpenFor', options.maxOpenFor, openFor),
    probes: number('probes'),
    probeLease: durationOr('probeLease', options.probeLease, DEFAULT_POLICY.probeLease),
    consecutiveFailures: number('consecutiveFailures'),
    slowCallRate: number('slowCallRate'),
    slowCallAfter: durationOr('slowCallAfter', options.slowCallAfter, 0),
    quorum: number('quorum'),
  });
  return [policy, call];
}

function durationOr(name: string, given: Duration | undefined, defaultMs: number): number {
  return given === undefined ? defaultMs : positiveDurationMs(name, given);
}
