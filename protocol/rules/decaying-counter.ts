import { SiderError } from '../errors.js';
import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';

/** While fewer deadlines than this are pending, a step keeps its exact deadline. Further ones are rounded up. */
const EXACT_DEADLINES = 256;

/** How many array elements a slot takes: a deadline, and the amount that expires then. */
const SLOT = 2;

/** Shared by the counters that have no pending deadline. It is never written to. */
const NO_SLOTS: number[] = [];

/**
 * Rounds a deadline up, so that a step may expire late but never early. It rounds to the largest power of two
 * within 1% of the ttl. One ttl then needs at most 201 slots, and similar ttls share their slots.
 */
function coarseDeadlineMs(nowMs: number, ttlMs: number): number {
  const widthMs = 1 << (31 - Math.clz32(Math.min(Math.max(ttlMs / 100, 1), 2 ** 30)));
  return Math.ceil((nowMs + ttlMs) / widthMs) * widthMs;
}

export function checkOverflow(total: number, step: number): void {
  if (step <= Number.MAX_SAFE_INTEGER - total) return;
  throw new SiderError('OVERFLOW', `a step of ${step} would take the total of ${total} past 2^53 - 1`);
}

/** A total of steps, each of which is subtracted again after its own ttl. Call `decay` before anything else. */
export class DecayingCounter {
  total = 0;
  /** When the total next falls. */
  nextDeadlineMs = Infinity;
  /** When the total reaches 0. It is `Infinity` if a step has no ttl. */
  lastDeadlineMs = 0;
  /** The slots in order of deadline. Those before `#head` have expired. */
  #slots = NO_SLOTS;
  #head = 0;

  /** The number of distinct deadlines that are pending. */
  get pendingDeadlines(): number {
    return (this.#slots.length - this.#head) / SLOT;
  }

  /**
   * An estimate, which allows for an array's spare capacity of up to 50%. The length is rounded up to a
   * multiple of 16, so that most steps do not change the estimate.
   */
  get memoryBytes(): number {
    return this.#slots.length <= SLOT ? 204 : 240 + 12 * ((this.#slots.length + 15) & -16);
  }

  /** Subtracts the steps that have expired. */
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

  /** A ttl of 0 means no expiry. Throws, and changes nothing, if the total would pass 2^53 - 1. */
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

  /** When the last step that has a ttl expires, or 0 if there is none. */
  get lastPendingMs(): number {
    return this.pendingDeadlines > 0 ? this.#slots.at(-SLOT)! : 0;
  }

  /** Returns the total at a later time, if nothing is added until then. */
  totalAt(atMs: number): number {
    let total = this.total;
    for (let at = this.#head; this.#slots[at]! <= atMs; at += SLOT) total -= this.#slots[at + 1]!;
    return total;
  }

  /** Returns the time at which the total will have fallen to `level`. The total must be above `level`. */
  reachesLevelAtMs(level: number): number {
    if (level === 0) return this.lastDeadlineMs;
    const slots = this.#slots;
    let total = this.total;
    for (let at = this.#head; at < slots.length; at += SLOT) {
      total -= slots[at + 1]!;
      if (total <= level) return slots[at]!;
    }
    return Infinity;
  }

  /** Subtracts up to `amount` at once, from the steps that would expire first. */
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

  /** Subtracts a step that was added at `addedMs` with this ttl. It does nothing if that step has expired. */
  remove(step: number, ttlMs: number, addedMs: number): void {
    const slots = this.#slots;
    for (const deadlineMs of [addedMs + ttlMs, coarseDeadlineMs(addedMs, ttlMs)]) {
      let at = slots.length - SLOT;
      while (at >= this.#head && slots[at]! > deadlineMs) at -= SLOT;
      if (at < this.#head || slots[at] !== deadlineMs) continue;
      const taken = Math.min(step, slots[at + 1]!);
      this.total -= taken;
      if ((slots[at + 1]! -= taken) === 0) slots.splice(at, SLOT);
      if (this.lastDeadlineMs < Infinity) this.lastDeadlineMs = this.lastPendingMs;
      return;
    }
  }

  /**
   * Writes the total and the number of slots. For each slot, it then writes the time since the previous slot's
   * deadline, and the amount.
   */
  pack(writer: FrameWriter): void {
    const slots = this.#slots;
    writer.varint(this.total);
    writer.varint(this.pendingDeadlines);
    for (let at = this.#head; at < slots.length; at += SLOT) {
      writer.varint(slots[at]! - (at === this.#head ? 0 : slots[at - SLOT]!));
      writer.varint(slots[at + 1]!);
    }
  }

  /** Reads what `pack` wrote. The counter must be new. */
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
    // An array literal has no spare capacity, and most counters never get a second slot.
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
