import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import {
  checkPolicy,
  DEFAULT_POLICY,
  type Policy,
  POLICY_FIELDS,
} from '../../../../protocol/rules/breaker/policy.js';
import { checkSignal } from '../transport/signal.js';

/** How one call is made and judged. Given to `breaker`, these are the defaults of its calls. */
export interface CallOptions<Result, Fallback> {
  /** After this the call's signal aborts, and it fails with `BREAKER_TIMEOUT`. Default: none. */
  timeout?: Duration;
  /** Gives the result in place of a refusal, a timeout or an error that counts as a failure. */
  fallback?: (error: unknown) => Fallback | PromiseLike<Fallback>;
  /** Whether an error counts. One that does not is thrown on, and is neither a failure nor a success. Default: all do. */
  isFailure?: (error: unknown) => boolean;
  /** Whether a result, such as a response with status 503, counts as a failure. It is still returned. */
  isFailedResult?(this: void, result: Result): boolean;
}

export interface RunOptions<Result = unknown, Fallback = never> extends CallOptions<Result, Fallback> {
  /** Ends the call, which rejects with the signal's reason and does not count. */
  signal?: AbortSignal;
}

/** Those of {@link CallOptions} belong to this process. The rest are the fleet's, and the newest declaration wins. */
export interface BreakerOptions<Fallback = never> extends CallOptions<unknown, Fallback> {
  /** Opens at this percentage of failures, or above. A whole number from 1 to 100. Default 50. */
  failureRate?: number;
  /** The calls that the window must hold before a rate counts. Default 20. */
  minimumCalls?: number;
  /** How long a call's result counts. Default `30s`. */
  window?: Duration;
  /** How long it stays open before it is probed. Default `10s`. */
  openFor?: Duration;
  /** If given, the open time doubles with each trip up to this, and returns to `openFor` after a healthy spell. */
  maxOpenFor?: Duration;
  /** How many calls the fleet makes while half-open. All must succeed for it to close. Default 3. */
  probes?: number;
  /** How long a probe with no `timeout` keeps its permit. Default `10s`. */
  probeLease?: Duration;
  /** Also opens after this many failures in a row. */
  consecutiveFailures?: number;
  /** Also opens when this percentage of calls take `slowCallAfter` or longer. */
  slowCallRate?: number;
  slowCallAfter?: Duration;
  /** How many clients must see failures for the fleet to open. Above 1, fewer open for themselves. Default 1. */
  quorum?: number;
}

/** {@link RunOptions}, checked. */
export interface CallSettings {
  /** 0 for none. */
  readonly timeoutMs: number;
  readonly signal?: AbortSignal;
  readonly fallback?: (error: unknown) => unknown;
  readonly isFailure?: (error: unknown) => boolean;
  readonly isFailedResult?: (result: unknown) => boolean;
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
