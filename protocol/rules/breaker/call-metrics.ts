import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { DecayingCounter } from '../decaying-counter.js';
import { type KindCounts, mergeKinds } from '../error-kinds.js';
import { Rater } from '../rater.js';
import type { Policy } from './policy.js';

/** The results of some calls that have ended. */
export interface CallResults {
  readonly successes: number;
  readonly failures: number;
  /** How many of the calls were slow, whether they succeeded or failed. */
  readonly slow: number;
  /** How many of the failures came before the last success. */
  readonly earlyFailures: number;
  /** How long ago the last success was. */
  readonly successAgeMs: number;
  /** The kinds of error among the failures. */
  readonly kinds?: KindCounts | undefined;
}

export const NO_RESULTS: CallResults = {
  successes: 0,
  failures: 0,
  slow: 0,
  earlyFailures: 0,
  successAgeMs: 0,
};

export function mergeResults(first: CallResults, then: CallResults): CallResults {
  const hasSuccess = then.successes > 0;
  return {
    successes: first.successes + then.successes,
    failures: first.failures + then.failures,
    slow: first.slow + then.slow,
    earlyFailures: hasSuccess ? first.failures + then.earlyFailures : first.earlyFailures,
    successAgeMs: hasSuccess ? then.successAgeMs : first.successAgeMs,
    kinds: first.kinds && then.kinds ? mergeKinds(first.kinds, then.kinds) : (first.kinds ?? then.kinds),
  };
}

export interface CallCounts {
  readonly calls: number;
  readonly failures: number;
  readonly slow: number;
  /** The number of failures since the last success, even if they are older than the window. */
  readonly streak: number;
}

/** Returns the counts with the results added, assuming that no call leaves the window meanwhile. */
export function countsAfter(
  counts: CallCounts,
  { successes, failures, slow, earlyFailures }: CallResults,
): CallCounts {
  return {
    calls: counts.calls + successes + failures,
    failures: counts.failures + failures,
    slow: counts.slow + slow,
    streak: (successes > 0 ? 0 : counts.streak) + failures - earlyFailures,
  };
}

export function hasFailedOrSlow({ failures, slow }: CallResults | CallCounts): boolean {
  return failures > 0 || slow > 0;
}

/** Returns the option whose threshold the counts have reached, if any. */
export function reachedThreshold(
  policy: Policy,
  { calls, failures, slow, streak }: CallCounts,
): 'consecutiveFailures' | 'failureRate' | 'slowCallRate' | undefined {
  if (policy.consecutiveFailures > 0 && streak >= policy.consecutiveFailures) return 'consecutiveFailures';
  if (calls < policy.minimumCalls) return undefined;
  if (100 * failures >= policy.failureRate * calls) return 'failureRate';
  return policy.slowCallRate > 0 && 100 * slow >= policy.slowCallRate * calls ? 'slowCallRate' : undefined;
}

export function exceedsThreshold(policy: Policy, counts: CallCounts): boolean {
  return reachedThreshold(policy, counts) !== undefined;
}

/** Counts the results of the calls within a breaker's window. */
export class CallMetrics {
  readonly #outcomes = new Rater();
  readonly #slow = new DecayingCounter();
  /** The time of each failure in the streak. A success that is reported late removes only the failures before it. */
  #streakMs: number[] = [];

  add(
    { successes, failures, slow, earlyFailures, successAgeMs }: CallResults,
    policy: Policy,
    nowMs: number,
  ): void {
    this.#decay(nowMs);
    this.#outcomes.add('ok', successes, policy.window, nowMs);
    this.#outcomes.add('failed', failures, policy.window, nowMs);
    this.#slow.add(slow, policy.window, nowMs);
    if (successes > 0) this.#streakMs = this.#streakMs.filter((atMs) => atMs > nowMs - successAgeMs);
    const streak = this.#streakMs;
    for (let left = Math.min(failures - earlyFailures, policy.consecutiveFailures); left > 0; left--)
      streak.push(nowMs);
    streak.splice(0, streak.length - policy.consecutiveFailures);
  }

  counts(nowMs: number): CallCounts {
    this.#decay(nowMs);
    return {
      calls: this.#outcomes.total,
      failures: this.#outcomes.count('failed'),
      slow: this.#slow.total,
      streak: this.#streakMs.length,
    };
  }

  get memoryBytes(): number {
    return this.#outcomes.memoryBytes + this.#slow.memoryBytes + 12 * this.#streakMs.length;
  }

  pack(writer: FrameWriter): void {
    this.#outcomes.pack(writer);
    this.#slow.pack(writer);
    for (const number of [this.#streakMs.length, ...this.#streakMs]) writer.varint(number);
  }

  /** Reads what `pack` wrote. The object must be new. */
  unpack(reader: FieldReader): void {
    this.#outcomes.unpack(reader);
    this.#slow.unpack(reader);
    for (let left = reader.varint('streak'); left > 0; left--) this.#streakMs.push(reader.varint('time'));
  }

  #decay(nowMs: number): void {
    this.#outcomes.decay(nowMs);
    this.#slow.decay(nowMs);
  }
}
