import type { Records } from './records.js';
import { NO_REF } from './slabs.js';
import type { Table } from './table.js';

const MAX_KEYS = 64;

/**
 * Loads the table buckets and records of several keys into the CPU cache before their commands run. A look-up
 * has two cache misses, and in these tight loops the processor overlaps the misses of all the keys.
 */
export class Prefetch {
  /** Stores a result of the reads, so that the compiler cannot optimise them away. */
  sink = 0;
  readonly #table: Table;
  readonly #records: Records;
  readonly #hashes = new Int32Array(MAX_KEYS);
  #count = 0;

  constructor(table: Table, records: Records) {
    this.#table = table;
    this.#records = records;
  }

  /** Adds a key's hash. Returns false if no more fit. */
  add(hash: number): boolean {
    this.#hashes[this.#count++] = hash;
    return this.#count < MAX_KEYS;
  }

  run(): void {
    const hashes = this.#hashes;
    const count = this.#count;
    let sink = 0;
    for (let at = 0; at < count; at++) sink ^= this.#table.touch(hashes[at]!);
    for (let at = 0; at < count; at++) hashes[at] = this.#table.firstWithHash(hashes[at]!);
    for (let at = 0; at < count; at++) if (hashes[at] !== NO_REF) sink ^= this.#records.touch(hashes[at]!);
    this.sink = sink;
    this.#count = 0;
  }
}
