import { isTimeout } from './attempt.js';
import type { Member, Outcome, Ticket } from './member.js';
import type { CallSettings } from './options.js';

/** Counts what comes of a call, and gives what its caller gets. */
export interface Ending {
  readonly ticket: Ticket;
  readonly onResult: (result: unknown) => unknown;
  readonly onError: (error: unknown) => unknown;
}

/** Make it as the call begins. If a predicate throws, the call does not count, and its caller gets that error. */
export function endingOf(member: Member, ticket: Ticket, settings: CallSettings): Ending {
  const { signal, fallback, isFailure, isFailedResult } = settings;
  const startMs = member.startTiming();

  function onResult(result: unknown): unknown {
    let outcome: Outcome = 'ignored';
    try {
      outcome = isFailedResult?.(result) ? 'failure' : 'success';
    } finally {
      member.end(ticket, outcome, startMs);
    }
    return result;
  }

  function onError(error: unknown): unknown {
    let counts = false;
    try {
      counts = !signal?.aborted && (isTimeout(error) || isFailure === undefined || isFailure(error));
    } finally {
      member.end(ticket, counts ? 'failure' : 'ignored', startMs);
    }
    if (!counts || fallback === undefined) throw error;
    return fallback(error);
  }

  return { ticket, onResult, onError };
}
