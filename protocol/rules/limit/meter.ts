import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { Algorithm } from './quota.js';

/** How much of a quota is in use, by one algorithm. Call `advance` before anything else. */
export interface Meter {
  readonly algorithm: Algorithm;
  /** The algorithm's position in `ALGORITHMS`. */
  readonly tag: number;
  readonly perMs: number;
  readonly used: number;
  readonly memoryBytes: number;
  /** How long it still matters after `used` has reached 0. */
  readonly lingerMs?: number;
  advance(nowMs: number): void;
  /** The time until `used` is at most `level`. */
  msUntil(level: number, nowMs: number): number;
  charge(cost: number, limit: number, nowMs: number): void;
  /** If it refills at a rate, takes up a higher one. True if it has. */
  raiseLimit?(limit: number): boolean;
  /** Gives back no more than is in use. */
  refund(cost: number): void;
  /** Writes all but the algorithm and the period. */
  pack(writer: FrameWriter): void;
  unpack(reader: FieldReader): void;
}
