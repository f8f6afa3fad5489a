import { SiderError } from '../errors.js';
import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';
import { checkOverflow, DecayingCounter } from './decaying-counter.js';

export const MAX_PARTITIONS = 256;

/** Below this total, `100 * count / total` in floating point cannot round across a whole number. */
const EXACT_PERCENT_BELOW = 2 ** 40;

const [RATER_BYTES, PARTITION_BYTES] = [170, 32];

class Partition extends DecayingCounter {
  readonly name: string;

  constructor(name: string) {
    super();
    this.name = name;
  }
}

/** A decaying counter for each named partition. Call `decay` before anything else. */
export class Rater {
  total = 0;
  memoryBytes = RATER_BYTES;
  /** When the total reaches 0. It is `Infinity` if a step has no ttl. */
  lastDeadlineMs = 0;
  /** The partition that was last added to. It saves most steps a search of the list. */
  #last: Partition | undefined = undefined;
  #nextDeadlineMs = Infinity;
  /** The partitions whose total is above 0, oldest first. */
  #partitions: readonly Partition[] = [];

  decay(nowMs: number): void {
    if (nowMs < this.#nextDeadlineMs) return;
    this.total = 0;
    this.#nextDeadlineMs = Infinity;
    this.#last = undefined;
    let someEmpty = false;
    for (const partition of this.#partitions) {
      partition.decay(nowMs);
      this.total += partition.total;
      this.#nextDeadlineMs = Math.min(this.#nextDeadlineMs, partition.nextDeadlineMs);
      someEmpty ||= partition.total === 0;
    }
    if (someEmpty) this.#partitions = this.#partitions.filter((partition) => partition.total > 0);
    this.#updateMemoryBytes();
  }

  /** A ttl of 0 means no expiry. If it throws, nothing has changed. */
  add(name: string, step: number, ttlMs: number, nowMs: number): void {
    checkOverflow(this.total, step);
    if (step === 0) return;
    const partition = this.#find(name) ?? this.#addPartition(name);
    this.#last = partition;
    const { memoryBytes } = partition;
    partition.add(step, ttlMs, nowMs);
    this.memoryBytes += partition.memoryBytes - memoryBytes;
    this.total += step;
    if (partition.nextDeadlineMs < this.#nextDeadlineMs) this.#nextDeadlineMs = partition.nextDeadlineMs;
    if (partition.lastDeadlineMs > this.lastDeadlineMs) this.lastDeadlineMs = partition.lastDeadlineMs;
  }

  count(name: string): number {
    return this.#find(name)?.total ?? 0;
  }

  counts(): [name: string, count: number][] {
    return this.#partitions.map(({ name, total }) => [name, total]);
  }

  /** Returns the partition's percentage of the total, rounded down. */
  percent(name: string): number {
    const count = this.count(name);
    if (count === 0) return 0;
    if (this.total < EXACT_PERCENT_BELOW) return Math.floor((100 * count) / this.total);
    return Number((100n * BigInt(count)) / BigInt(this.total));
  }

  pack(writer: FrameWriter): void {
    writer.varint(this.#partitions.length);
    for (const partition of this.#partitions) {
      writer.latin1(partition.name);
      partition.pack(writer);
    }
  }

  /** Reads what `pack` wrote. The rater must be new. */
  unpack(reader: FieldReader): this {
    for (let left = reader.varint('count of partitions'); left > 0; left--) {
      const partition = this.#addPartition(reader.latin1('partition')).unpack(reader);
      this.total += partition.total;
      this.#nextDeadlineMs = Math.min(this.#nextDeadlineMs, partition.nextDeadlineMs);
      this.lastDeadlineMs = Math.max(this.lastDeadlineMs, partition.lastDeadlineMs);
    }
    this.#updateMemoryBytes();
    return this;
  }

  #updateMemoryBytes(): void {
    this.memoryBytes = RATER_BYTES;
    for (const { memoryBytes, name } of this.#partitions)
      this.memoryBytes += memoryBytes + PARTITION_BYTES + name.length;
  }

  #find(name: string): Partition | undefined {
    if (this.#last?.name === name) return this.#last;
    for (const partition of this.#partitions) if (partition.name === name) return partition;
    return undefined;
  }

  #addPartition(name: string): Partition {
    if (this.#partitions.length === MAX_PARTITIONS) {
      throw new SiderError('TOO_MANY', `a rater has at most ${MAX_PARTITIONS} partitions`);
    }
    const partition = new Partition(name);
    this.#partitions = this.#partitions.concat(partition);
    this.#updateMemoryBytes();
    return partition;
  }
}
