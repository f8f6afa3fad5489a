import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { Tally } from '../tally.js';
import type { Meter } from './meter.js';
import { ALGORITHMS } from './quota.js';

const TAG = ALGORITHMS.indexOf('sliding');

/** A counter from which each charge leaves one period later. */
export class SlidingWindow implements Meter {
  readonly algorithm = 'sliding';
  readonly tag = TAG;
  readonly perMs: number;
  #tally = new Tally();

  constructor(perMs: number) {
    this.perMs = perMs;
  }

  get used(): number {
    return this.#tally.total;
  }

  get weight(): number {
    return 80 + this.#tally.weight;
  }

  advance(nowMs: number): void {
    this.#tally.decay(nowMs);
  }

  msUntil(level: number, nowMs: number): number {
    return this.used <= level ? 0 : this.#tally.fallsToAtMs(level) - nowMs;
  }

  charge(cost: number, _limit: number, nowMs: number): void {
    this.#tally.add(cost, this.perMs, nowMs);
  }

  /** A refund does not say which charge it undoes. Taking the oldest is the one choice that never admits too much. */
  refund(cost: number): void {
    this.#tally.takeEarliest(cost);
  }

  pack(writer: FrameWriter): void {
    this.#tally.pack(writer);
  }

  unpack(reader: FieldReader): void {
    this.#tally = new Tally().unpack(reader);
  }
}
