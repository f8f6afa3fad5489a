import { describeTrip, type TripRule, type TypedEvent } from '../../events.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { CallCounts, CallResults } from './call-metrics.js';
import { type FailureSource, FailureSources } from './failure-sources.js';
import type { Policy } from './policy.js';

const NO_EVENTS: readonly TypedEvent[] = [];
const NO_TALLIES = { clients: [], errors: [] };

/** Why a breaker is in its state, and the changes that have not been logged yet. It never affects a decision. */
export class BreakerHistory {
  /** Why the breaker opened, or who holds it. It is empty while the breaker is closed and not held. */
  reason = '';
  #sources: FailureSources | undefined = undefined;
  #events = NO_EVENTS;

  /** Whether there is anything to store. */
  get isEmpty(): boolean {
    return this.reason === '' && this.#sources === undefined;
  }

  get memoryBytes(): number {
    return 64 + 2 * this.reason.length + (this.#sources?.memoryBytes ?? 0);
  }

  advance(nowMs: number): void {
    this.#sources?.advance(nowMs);
    if (this.#sources?.isEmpty) this.#sources = undefined;
  }

  addFailures(
    source: FailureSource,
    { failures, slow }: CallResults,
    { window }: Policy,
    nowMs: number,
  ): void {
    (this.#sources ??= new FailureSources()).add(source, Math.max(failures, slow), window, nowMs);
  }

  noteTrip(rule: TripRule, policy: Policy, { calls, failures, slow }: CallCounts): void {
    const threshold = rule === 'probe' || rule === 'restored' ? 0 : policy[rule];
    const details = {
      rule,
      threshold,
      calls,
      failures,
      slowCalls: slow,
      ...(this.#sources?.tallies ?? NO_TALLIES),
    };
    this.#note({ type: 'breaker.open', details }, describeTrip(details));
  }

  /** A half-open breaker keeps the reason for which it opened. */
  noteRecovery(state: 'half-open' | 'closed'): void {
    this.#note({ type: `breaker.${state}`, details: {} }, state === 'closed' ? '' : this.reason);
  }

  /** Starts again with no failures, as after an operator's action. */
  reset(reason: string): void {
    this.reason = reason;
    this.#sources = undefined;
  }

  takeEvents(): readonly TypedEvent[] {
    const events = this.#events;
    this.#events = NO_EVENTS;
    return events;
  }

  pack(writer: FrameWriter): void {
    writer.sized(4, this.reason);
    (this.#sources ?? new FailureSources()).pack(writer);
  }

  unpack(reader: FieldReader): void {
    this.reason = reader.text('reason');
    this.#sources = new FailureSources().unpack(reader);
  }

  #note(event: TypedEvent, reason: string): void {
    this.#events = [...this.#events, event];
    this.reset(reason);
  }
}
