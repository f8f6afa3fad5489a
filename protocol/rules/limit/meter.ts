import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { Algorithm, CheckedQuota } from './quota.js';

/** Tracks how much of a quota is in use, by one algorithm. Call `advance` before anything else. */
export interface Meter {
  readonly algorithm: Algorithm;
  /** The algorithm's position in `ALGORITHMS`. */
  readonly tag: number;
  readonly perMs: number;
  readonly used: number;
  readonly memoryBytes: number;
  /** The `capacityOf` the quota that was last charged. It is kept only to show that quota, and decides nothing. */
  capacity: number;
  /** The limit that sets the refill rate, if the algorithm has one. */
  readonly limit?: number;
  /** How long the meter must be kept after `used` has reached 0, because it still holds part of a token. */
  readonly lingerMs?: number;
  advance(nowMs: number): void;
  /** The time until `used` is at most `level`. */
  msUntil(level: number, nowMs: number): number;
  charge(cost: number, limit: number, nowMs: number): void;
  /** Raises the refill rate, if the algorithm has one and `limit` is higher. Returns whether it did. */
  raiseLimit?(limit: number): boolean;
  /** Subtracts the cost from `used`, but not below 0. */
  refund(cost: number): void;
  /** Refunds the charge that was made at that time, unless it has stopped counting. */
  undo(cost: number, chargedAtMs: number): void;
  /** Like `undo`, but keeps what may have refilled since, if the algorithm refills. */
  revert?(cost: number, chargedAtMs: number): void;
  /** Writes the meter's state, except for the algorithm and the period. */
  pack(writer: FrameWriter): void;
  unpack(reader: FieldReader): void;
}

/** It is added to a packed meter's tag if a capacity follows the period. */
export const HAS_CAPACITY = 16;

/** Returns the quota's burst, or 0 if a meter knows that anyway. So the usual bucket stores nothing more. */
export function capacityOf({ algorithm, limit, burst }: CheckedQuota): number {
  return algorithm === 'gcra' && burst === limit ? 0 : burst;
}

/** Returns the quota that a meter was last charged under, unless an older format has stored the meter. */
export function quotaOf({ algorithm, perMs, capacity, limit = capacity }: Meter): CheckedQuota | undefined {
  return limit === 0 ? undefined : { algorithm, limit, perMs, burst: capacity || limit };
}

export function packMeter(meter: Meter, capacity: number, writer: FrameWriter): void {
  writer.uint8(capacity === 0 ? meter.tag : meter.tag | HAS_CAPACITY);
  writer.varint(meter.perMs);
  if (capacity > 0) writer.varint(capacity);
  meter.pack(writer);
}
