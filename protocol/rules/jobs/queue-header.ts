import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { digitsOf, type Job, JOB_DEFAULTS } from './job.js';

/** A queue with no job is removed this long after its last change. */
const IDLE_MS = 3_600_000;
/** A time that is later than any other, and that a varint can hold. */
export const NEVER = Number.MAX_SAFE_INTEGER;

/** The totals of a job queue, which spare most commands a look at its rows. */
export class QueueHeader {
  /** Rises with every change, so that a node can tell from the header alone whether the rows have changed. */
  revision = 0;
  #lastNumber = 0;
  /** Ends each id that the queue makes. It is random, so that no job of another queue has the same id. */
  idSuffix = '';
  /** The jobs that are ready or delayed. */
  waiting = 0;
  leased = 0;
  dead = 0;
  /** How many dead jobs have been dropped to keep within `maxDead`. */
  dropped = 0;
  maxDead: number = JOB_DEFAULTS.maxDead;
  /** No lease ends before this time. */
  checkLeasesMs = NEVER;
  /** No id becomes free before this time. */
  checkIdsMs = NEVER;
  #keepUntilMs = 0;
  /** The priorities of the waiting jobs, highest first. */
  priorities: number[] = [];

  get deadlineMs(): number {
    return this.waiting + this.leased + this.dead > 0 ? Infinity : this.#keepUntilMs;
  }

  /** Numbers jobs, leases and deaths. It follows the time, so a queue that is made anew repeats no number. */
  nextNumber(nowMs: number): number {
    return (this.#lastNumber = Math.max(this.#lastNumber + 1, nowMs * 1000));
  }

  idOf({ chosenId, number }: Job): string {
    return chosenId || digitsOf(number) + this.idSuffix;
  }

  keepUntil(untilMs: number): void {
    this.#keepUntilMs = Math.max(this.#keepUntilMs, untilMs);
  }

  markChanged(nowMs: number): void {
    this.revision++;
    this.keepUntil(nowMs + IDLE_MS);
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.revision);
    writer.varint(this.#lastNumber);
    writer.latin1(this.idSuffix);
    writer.varint(this.waiting);
    writer.varint(this.leased);
    writer.varint(this.dead);
    writer.varint(this.dropped);
    writer.varint(this.maxDead);
    writer.varint(this.checkLeasesMs === NEVER ? 0 : this.checkLeasesMs);
    writer.varint(this.checkIdsMs === NEVER ? 0 : this.checkIdsMs);
    writer.varint(this.#keepUntilMs);
    writer.uint8(this.priorities.length);
    for (const priority of this.priorities) writer.uint8(priority);
  }

  unpack(reader: FieldReader): void {
    this.revision = reader.varint('revision');
    this.#lastNumber = reader.varint('last number');
    this.idSuffix = reader.latin1('id suffix');
    this.waiting = reader.varint('waiting');
    this.leased = reader.varint('leased');
    this.dead = reader.varint('dead');
    this.dropped = reader.varint('dropped');
    this.maxDead = reader.varint('maxDead');
    this.checkLeasesMs = reader.varint('lease check') || NEVER;
    this.checkIdsMs = reader.varint('id check') || NEVER;
    this.#keepUntilMs = reader.varint('expiry');
    this.priorities = [];
    for (let left = reader.uint8('priorities'); left > 0; left--)
      this.priorities.push(reader.uint8('priority'));
  }
}
