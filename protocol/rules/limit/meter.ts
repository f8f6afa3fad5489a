import type { FieldReader } from '../../field-reader.js';
import type { FrameWriter } from '../../frame-writer.js';
import type { Algorithm } from './quota.js';

/** How much of a quota is in use, by one algorithm. Call `advance` before anything else. */
export interface Meter {
  readonly algorithm: Algorithm;
  /** The algorithm's position in `ALGORITHMS`. */
  readonly tag: number;
  readonly perMs: number;
  readonly used: number;
  advance(nowMs: number): void;
  /** The time until `used` is at most `level`. */
  msUntil(level: number, nowMs: number): number;
  charge(cost: number, limit: number, nowMs: number): void;
  /** Gives back no more than is in use. */
  refund(cost: number): void;
  /** Writes all but the algorithm and the period. */
  pack(writer: FrameWriter): void;
  unpack(reader: FieldReader): void;
}
