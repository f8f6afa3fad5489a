import { errorKindOf } from '../transport/error-kind.js';
import { ignore } from '../transport/ignore.js';
import { isPending } from '../transport/is-pending.js';
import type { Bulkhead } from './bulkhead.js';
import type { CallSettings } from './options.js';
import type { CallOutcome, CallPermission } from './permission.js';
import { type AbortableCall, isTimeout } from './run-action.js';
import type { SharedBreaker } from './shared-breaker.js';

/** Permission for one attempt. Recording the attempt's outcome ends it. */
export interface Admitted {
  readonly permission: CallPermission;
  /** Set if the attempt holds one of its permits. */
  readonly bulkhead: Bulkhead | undefined;
}

/** The `then` handlers of a call. They record its outcome, and return or throw what the caller receives. */
export interface ResultHandlers {
  readonly onResult: (result: unknown) => unknown;
  readonly onError: (error: unknown) => unknown;
}

/** An attempt that has counted as a failure. */
export interface Failure {
  /** Its error, or a result that `isFailedResult` has judged. */
  readonly value: unknown;
  readonly isThrown: boolean;
  /** Whether the breaker had been closed since the attempt began, until this failure was counted. */
  readonly wasClosed: boolean;
}

/** Returns or throws what the caller receives. */
export type FailureHandler = (failure: Failure) => unknown;

export function giveUp({ value, isThrown }: Failure, { fallback }: CallSettings): unknown {
  if (!isThrown) return value;
  if (fallback === undefined) throw value;
  return fallback(value);
}

/**
 * Call this when the call begins, because it starts the timing of slow calls. If `isFailure` or
 * `isFailedResult` throws or rejects, the call is not counted, and the caller receives that error.
 */
export function createResultHandlers(
  breaker: SharedBreaker,
  { permission, bulkhead }: Admitted,
  settings: CallSettings,
  call?: AbortableCall,
  onFailure?: FailureHandler,
): ResultHandlers {
  const { signal, isFailure, isFailedResult } = settings;
  const startMs = breaker.startTiming();

  function record(outcome: CallOutcome, isSlow: boolean, errorKind?: string): void {
    call?.end();
    bulkhead?.release();
    breaker.recordOutcome(permission, outcome, isSlow, errorKind);
  }

  function endWithFailure(value: unknown, isThrown: boolean, isSlow: boolean): unknown {
    const failure = { value, isThrown, wasClosed: permission === breaker.closedPermission };
    record('failure', isSlow, errorKindOf(value));
    return onFailure === undefined ? giveUp(failure, settings) : onFailure(failure);
  }

  function endWithResult(result: unknown, hasFailed: unknown, isSlow: boolean): unknown {
    if (hasFailed) return endWithFailure(result, false, isSlow);
    record('success', isSlow);
    return result;
  }

  function endWithError(error: unknown, counts: unknown, isSlow: boolean): unknown {
    if (counts) return endWithFailure(error, true, isSlow);
    record('ignored', isSlow);
    throw error;
  }

  /** Ends the call with `end`, once `check` has said whether the result or the error is a failure. */
  function judge(subject: unknown, check: (subject: unknown) => unknown, end: typeof endWithResult): unknown {
    // The check's own time is not the service's.
    const isSlow = breaker.isSlowSince(startMs);
    let answer: unknown;
    try {
      answer = check(subject);
    } catch (error) {
      return endWithError(error, false, isSlow);
    }
    return isPending(answer)
      ? awaitAnswer(subject, Promise.resolve(answer), end, isSlow)
      : end(subject, answer, isSlow);
  }

  function awaitAnswer(
    subject: unknown,
    answer: Promise<unknown>,
    end: typeof endWithResult,
    isSlow: boolean,
  ): unknown {
    answer.catch(ignore);
    return (call?.run(() => answer) ?? answer).then(
      (hasFailed) => end(subject, hasFailed, isSlow),
      (error: unknown) => endWithError(error, isTimeout(error) && !signal?.aborted, isSlow),
    );
  }

  function onResult(result: unknown): unknown {
    if (isFailedResult !== undefined) return judge(result, isFailedResult, endWithResult);
    return endWithResult(result, false, breaker.isSlowSince(startMs));
  }

  function onError(error: unknown): unknown {
    if (isFailure !== undefined && !signal?.aborted && !isTimeout(error))
      return judge(error, isFailure, endWithError);
    return endWithError(error, !signal?.aborted, breaker.isSlowSince(startMs));
  }

  return { onResult, onError };
}
