import { SiderError } from '../errors.js';
import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';

/** Up to this many pending deadlines, each step keeps its own. */
const EXACT_DEADLINES = 256;

/** Numbers in a slot: a deadline, and the amount that leaves then. */
const SLOT = 2;

/** Shared by every tally that has nothing pending, and never written to. */
const NO_SLOTS: number[] = [];

/**
 * Rounds a deadline up, so that a step may leave late but never early. The width is the largest power of
 * two within 1% of the ttl: one ttl then needs at most 201 slots, and similar ttls share theirs.
 */
function coarseDeadlineMs(nowMs: number, ttlMs: number): number {
  const widthMs = 1 << (31 - Math.clz32(Math.min(Math.max(ttlMs / 100, 1), 2 ** 30)));
  return Math.ceil((nowMs + ttlMs) / widthMs) * widthMs;
}

export function checkOverflow(total: number, step: number): void {
  if (step <= Number.MAX_SAFE_INTEGER - total) return;
  throw new SiderError('OVERFLOW', `a step of ${step} would take the total of ${total} past 2^53 - 1`);
}

/** A total from which each step is taken off again after its own ttl. Call `decay` before anything else. */
export class DecayingCounter {
  total = 0;
  /** When the total next falls. */
  nextDeadlineMs = Infinity;
  /** When the total reaches 0: never, if a step has no ttl. */
  lastDeadlineMs = 0;
  /** Slots in order of deadline. Those before `#head` have left. */
  #slots = NO_SLOTS;
  #head = 0;

  /** How many deadlines are being kept apart. */
  get pendingDeadlines(): number {
    return (this.#slots.length - this.#head) / SLOT;
  }

  /** An array keeps up to half as much again in reserve. It is rounded up, so that most steps leave it as it is. */
  get memoryBytes(): number {
    return this.#slots.length <= SLOT ? 204 : 240 + 12 * ((this.#slots.length + 15) & -16);
  }

  /** Takes off the steps whose time has come. */
  decay(nowMs: number): void {
    if (nowMs < this.nextDeadlineMs) return;
    const slots = this.#slots;
    let head = this.#head;
    for (; head < slots.length && slots[head]! <= nowMs; head += SLOT) this.total -= slots[head + 1]!;
    this.nextDeadlineMs = head < slots.length ? slots[head]! : Infinity;
    if (head * 2 < slots.length) {
      this.#head = head;
    } else {
      this.#slots = slots.slice(head);
      this.#head = 0;
    }
  }

  /** A ttl of 0 means for ever. Throws, and changes nothing, if the total would not be exact. */
  add(step: number, ttlMs: number, nowMs: number): void {
    checkOverflow(this.total, step);
    if (step === 0) return;
    this.total += step;
    if (ttlMs === 0) {
      this.lastDeadlineMs = Infinity;
      return;
    }
    const deadlineMs =
      this.pendingDeadlines < EXACT_DEADLINES ? nowMs + ttlMs : coarseDeadlineMs(nowMs, ttlMs);
    this.#schedule(step, deadlineMs);
    if (deadlineMs < this.nextDeadlineMs) this.nextDeadlineMs = deadlineMs;
    if (deadlineMs > this.lastDeadlineMs) this.lastDeadlineMs = deadlineMs;
  }

  /** When the last step that has a ttl leaves, or 0 if there is none. */
  get lastPendingMs(): number {
    return this.pendingDeadlines > 0 ? this.#slots.at(-SLOT)! : 0;
  }

  /** What the total will be, if nothing is added. */
  totalAt(atMs: number): number {
    let total = this.total;
    for (let at = this.#head; this.#slots[at]! <= atMs; at += SLOT) total -= this.#slots[at + 1]!;
    return total;
  }

  /** When the total will have fallen to `level`, which it is above. */
  fallsToAtMs(level: number): number {
    if (level === 0) return this.lastDeadlineMs;
    const slots = this.#slots;
    let total = this.total;
    for (let at = this.#head; at < slots.length; at += SLOT) {
      total -= slots[at + 1]!;
      if (total <= level) return slots[at]!;
    }
    return Infinity;
  }

  /** Takes up to `amount` off now, from the steps that would leave first. */
  takeEarliest(amount: number): void {
    const slots = this.#slots;
    for (let left = amount; left > 0 && this.#head < slots.length;) {
      const taken = Math.min(left, slots[this.#head + 1]!);
      left -= taken;
      this.total -= taken;
      if ((slots[this.#head + 1]! -= taken) === 0) this.#head += SLOT;
    }
    if (this.total > 0) return;
    this.#slots = NO_SLOTS;
    this.#head = this.lastDeadlineMs = 0;
  }

  /** Writes the total, the number of deadlines, and for each its distance from the one before and its amount. */
  pack(writer: FrameWriter): void {
    const slots = this.#slots;
    writer.varint(this.total);
    writer.varint(this.pendingDeadlines);
    for (let at = this.#head; at < slots.length; at += SLOT) {
      writer.varint(slots[at]! - (at === this.#head ? 0 : slots[at - SLOT]!));
      writer.varint(slots[at + 1]!);
    }
  }

  /** Fills a new tally. */
  unpack(reader: FieldReader): this {
    let permanent = (this.total = reader.varint('total'));
    for (let left = reader.varint('count of deadlines'); left > 0; left--) {
      this.lastDeadlineMs += reader.varint('deadline');
      const amount = reader.varint('amount');
      this.#schedule(amount, this.lastDeadlineMs);
      permanent -= amount;
    }
    this.nextDeadlineMs = this.#slots[0] ?? Infinity;
    if (permanent > 0) this.lastDeadlineMs = Infinity;
    return this;
  }

  #schedule(step: number, deadlineMs: number): void {
    const slots = this.#slots;
    const last = slots.length - SLOT;
    // A literal has no spare capacity, and most tallies never get a second slot.
    if (last < 0) this.#slots = [deadlineMs, step];
    else if (slots[last] === deadlineMs) slots[last + 1]! += step;
    else if (slots[last]! < deadlineMs) slots.push(deadlineMs, step);
    else this.#insert(step, deadlineMs);
  }

  #insert(step: number, deadlineMs: number): void {
    const slots = this.#slots;
    let low = this.#head / SLOT;
    let high = slots.length / SLOT - 1;
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (slots[middle * SLOT]! < deadlineMs) low = middle + 1;
      else high = middle;
    }
    if (slots[low * SLOT] === deadlineMs) slots[low * SLOT + 1]! += step;
    else slots.splice(low * SLOT, 0, deadlineMs, step);
  }
}
