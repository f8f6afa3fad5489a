import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { Meter } from './meter.js';
import { ALGORITHMS } from './quota.js';

const TAG = ALGORITHMS.indexOf('fixed');

/**
 * A count that resets when its window ends. A key's window starts at its first charge, so keys do not all reset
 * together.
 */
export class FixedWindow implements Meter {
  readonly algorithm = 'fixed';
  readonly tag = TAG;
  readonly perMs: number;
  capacity = 0;
  used = 0;
  #endsMs = 0;

  constructor(perMs: number) {
    this.perMs = perMs;
  }

  get memoryBytes(): number {
    return 176;
  }

  advance(nowMs: number): void {
    if (nowMs >= this.#endsMs) this.used = 0;
  }

  msUntil(level: number, nowMs: number): number {
    return this.used <= level ? 0 : this.#endsMs - nowMs;
  }

  charge(cost: number, _limit: number, nowMs: number): void {
    if (this.used === 0) this.#endsMs = nowMs + this.perMs;
    this.used += cost;
  }

  refund(cost: number): void {
    this.used = Math.max(this.used - cost, 0);
  }

  undo(cost: number, chargedAtMs: number): void {
    if (chargedAtMs >= this.#endsMs - this.perMs) this.refund(cost);
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.used);
    writer.varint(this.#endsMs);
  }

  unpack(reader: FieldReader): void {
    this.used = reader.varint('count');
    this.#endsMs = reader.varint('time');
  }
}
