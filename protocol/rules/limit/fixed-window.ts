import type { FieldReader } from '../../field-reader.js';
import type { FrameWriter } from '../../frame-writer.js';
import type { Meter } from './meter.js';

/** A count that ends all at once. Each key's window starts with its first charge, so keys do not reset together. */
export class FixedWindow implements Meter {
  readonly algorithm = 'fixed';
  readonly perMs: number;
  used = 0;
  #endsMs = 0;

  constructor(perMs: number) {
    this.perMs = perMs;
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

  pack(writer: FrameWriter): void {
    writer.varint(this.used);
    writer.varint(this.#endsMs);
  }

  static unpack(perMs: number, reader: FieldReader): FixedWindow {
    const meter = new FixedWindow(perMs);
    meter.used = reader.varint('count');
    meter.#endsMs = reader.varint('time');
    return meter;
  }
}
