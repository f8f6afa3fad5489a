import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { DecayingCounter } from '../decaying-counter.js';
import type { Meter } from './meter.js';
import { ALGORITHMS } from './quota.js';

const TAG = ALGORITHMS.indexOf('sliding');

/** A counter in which each charge expires one period after it was made. */
export class SlidingWindow implements Meter {
  readonly algorithm = 'sliding';
  readonly tag = TAG;
  readonly perMs: number;
  capacity = 0;
  #counter = new DecayingCounter();

  constructor(perMs: number) {
    this.perMs = perMs;
  }

  get used(): number {
    return this.#counter.total;
  }

  get memoryBytes(): number {
    return 96 + this.#counter.memoryBytes;
  }

  advance(nowMs: number): void {
    this.#counter.decay(nowMs);
  }

  msUntil(level: number, nowMs: number): number {
    return this.used <= level ? 0 : this.#counter.reachesLevelAtMs(level) - nowMs;
  }

  charge(cost: number, _limit: number, nowMs: number): void {
    this.#counter.add(cost, this.perMs, nowMs);
  }

  /** A refund does not say which charge it undoes. Only undoing the oldest is sure never to admit too much. */
  refund(cost: number): void {
    this.#counter.takeEarliest(cost);
  }

  undo(cost: number, chargedAtMs: number): void {
    this.#counter.remove(cost, this.perMs, chargedAtMs);
  }

  pack(writer: FrameWriter): void {
    this.#counter.pack(writer);
  }

  unpack(reader: FieldReader): void {
    this.#counter = new DecayingCounter().unpack(reader);
  }
}
