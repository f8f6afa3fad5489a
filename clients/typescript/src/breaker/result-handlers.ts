import type { CallSettings } from './options.js';
import { isTimeout } from './run-action.js';
import type { CallOutcome, CallPermission, SharedBreaker } from './shared-breaker.js';

/** The `then` handlers of a call. They record its outcome, and return or throw what the caller receives. */
export interface ResultHandlers {
  readonly permission: CallPermission;
  readonly onResult: (result: unknown) => unknown;
  readonly onError: (error: unknown) => unknown;
}

/**
 * Call this when the call begins, because it starts the timing of slow calls. If `isFailure` or
 * `isFailedResult` throws, the call is not counted, and the caller receives that error.
 */
export function createResultHandlers(
  breaker: SharedBreaker,
  permission: CallPermission,
  settings: CallSettings,
): ResultHandlers {
  const { signal, fallback, isFailure, isFailedResult } = settings;
  const startMs = breaker.startTiming();

  function onResult(result: unknown): unknown {
    let outcome: CallOutcome = 'ignored';
    try {
      outcome = isFailedResult?.(result) ? 'failure' : 'success';
    } finally {
      breaker.recordOutcome(permission, outcome, startMs);
    }
    return result;
  }

  function onError(error: unknown): unknown {
    let counts = false;
    try {
      counts = !signal?.aborted && (isTimeout(error) || isFailure === undefined || isFailure(error));
    } finally {
      breaker.recordOutcome(permission, counts ? 'failure' : 'ignored', startMs);
    }
    if (!counts || fallback === undefined) throw error;
    return fallback(error);
  }

  return { permission, onResult, onError };
}
