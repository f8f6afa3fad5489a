import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import {
  checkPolicy,
  DEFAULT_POLICY,
  type Policy,
  POLICY_FIELDS,
} from '../../../../protocol/rules/breaker/policy.js';
import { checkSignal } from '../transport/signal.js';

/** As a method, it also accepts a function whose parameter has a narrower type. */
interface ResultCheck<Result> {
  method(this: void, result: Result): boolean | PromiseLike<boolean>;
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
}

/** The validated {@link RunOptions}, with defaults filled in. */
export interface CallSettings {
  /** It is 0 if there is no timeout. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
  readonly fallback?: ((error: unknown) => unknown) | undefined;
  readonly isFailure?: ((error: unknown) => boolean | PromiseLike<boolean>) | undefined;
  readonly isFailedResult?: ((result: unknown) => boolean | PromiseLike<boolean>) | undefined;
}

const FUNCTIONS = ['fallback', 'isFailure', 'isFailedResult'] as const;
const CALL_OPTIONS = ['timeout', ...FUNCTIONS];
const RUN_OPTIONS = ['signal', ...CALL_OPTIONS];
const BREAKER_OPTIONS = [...POLICY_FIELDS, ...CALL_OPTIONS];

function callSettings(options: RunOptions<unknown, unknown>, defaults: CallSettings): CallSettings {
  for (const name of FUNCTIONS) if (options[name] !== undefined) checkFunction(name, options[name]);
  return {
    timeoutMs: durationOr('timeout', options.timeout, defaults.timeoutMs),
    signal: options.signal,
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
