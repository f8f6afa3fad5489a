import type { CallSettings } from './options.js';
import { isTimeout } from './run-action.js';
import type { CallOutcome, CallPermission, SharedBreaker } from './shared-breaker.js';

/** Counts what comes of a call, and gives what its caller gets. */
export interface ResultHandlers {
  readonly permission: CallPermission;
  readonly onResult: (result: unknown) => unknown;
  readonly onError: (error: unknown) => unknown;
}

/** Make it as the call begins. If a predicate throws, the call does not count, and its caller gets that error. */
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
