import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';

/** If the date is set back by more than this, the earlier date was wrong, and its times come round again. */
const MAX_DATE_STEP_MS = 3 * 3_600_000;

/**
 * When a task's runs are due. The caller brings it, so that a new period takes effect with the clients that have
 * it.
 */
export interface Timetable {
  /** Whether its times are dates. Otherwise they are in the server's time, which setting the date does not move. */
  readonly followsDate: boolean;
  /** Returns the first time after `ms` at which a run is due. */
  nextAfter(ms: number): number;
}

export type Claim =
  | { readonly isGranted: true; readonly dueMs: number }
  | { readonly isGranted: false; readonly waitMs: number };

/** Runs are due at the multiples of the period, so that neither a restart nor lost data moves them. */
export function everyPeriod(periodMs: number): Timetable {
  return { followsDate: false, nextAfter: (ms) => (Math.floor(ms / periodMs) + 1) * periodMs };
}

/**
 * The runs of one task in a fleet. A run is due once a time of the timetable has passed since the last one started, so
 * any number of missed times lead to one run. A holder is identified by a number that its client chose for one run.
 */
export class ScheduleState {
  readonly memoryBytes = 200;
  /** When the last run started, or else when the schedule was made: in the server's time, and as a date. */
  startedMs: number;
  #startedDateMs: number;
  #holder = 0;
  /** When the last run was due, by its timetable. */
  #dueMs = 0;
  leaseEndsMs = 0;

  constructor(nowMs: number, dateMs: number) {
    this.startedMs = nowMs;
    this.#startedDateMs = dateMs;
  }

  /** A holder that asks again, because it missed the reply, gets the same run. */
  claim(holder: number, leaseMs: number, timetable: Timetable, nowMs: number, dateMs: number): Claim {
    if (this.extend(holder, leaseMs, nowMs)) return { isGranted: true, dueMs: this.#dueMs };
    if (this.#startedDateMs - dateMs > MAX_DATE_STEP_MS) this.#startedDateMs = dateMs;
    const dueMs = timetable.nextAfter(timetable.followsDate ? this.#startedDateMs : this.startedMs);
    const dueInMs = dueMs - (timetable.followsDate ? dateMs : nowMs);
    if (dueInMs > 0) return { isGranted: false, waitMs: dueInMs };
    if (this.leaseEndsMs > nowMs) {
      const atMs = timetable.followsDate ? dateMs : nowMs;
      return {
        isGranted: false,
        waitMs: Math.min(this.leaseEndsMs - nowMs, timetable.nextAfter(atMs) - atMs),
      };
    }
    [this.startedMs, this.#startedDateMs] = [nowMs, dateMs];
    [this.#holder, this.#dueMs, this.leaseEndsMs] = [holder, dueMs, nowMs + leaseMs];
    return { isGranted: true, dueMs };
  }

  /** Never shortens a lease. Like `finish`, it returns false if the holder's run has ended. */
  extend(holder: number, leaseMs: number, nowMs: number): boolean {
    if (!this.#isHeldBy(holder, nowMs)) return false;
    this.leaseEndsMs = Math.max(this.leaseEndsMs, nowMs + leaseMs);
    return true;
  }

  finish(holder: number, nowMs: number): boolean {
    if (!this.#isHeldBy(holder, nowMs)) return false;
    this.leaseEndsMs = nowMs;
    return true;
  }

  /** How long ago the last run started, or undefined if there has been none. */
  lastRunAgeMs(nowMs: number): number | undefined {
    return this.#dueMs === 0 ? undefined : nowMs - this.startedMs;
  }

  pack(writer: FrameWriter): void {
    for (const number of [this.startedMs, this.#startedDateMs, this.#holder, this.#dueMs, this.leaseEndsMs])
      writer.varint(number);
  }

  unpack(reader: FieldReader): this {
    this.startedMs = reader.varint('start');
    this.#startedDateMs = reader.varint('date of start');
    this.#holder = reader.varint('holder');
    this.#dueMs = reader.varint('due');
    this.leaseEndsMs = reader.varint('end of lease');
    return this;
  }

  #isHeldBy(holder: number, nowMs: number): boolean {
    return holder === this.#holder && this.leaseEndsMs > nowMs;
  }
}
