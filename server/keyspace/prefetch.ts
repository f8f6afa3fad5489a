import type { Records } from './records.js';
import { NO_REF } from './slabs.js';
import type { Table } from './table.js';

const MAX_KEYS = 64;

/**
 * Reads the table and the records for a run of keys, before their commands do. Each look-up waits for memory twice, and
 * in tight loops the processor does that waiting for all of them at once.
 */
export class Prefetch {
  /** Kept, so that the reads are not optimised away. */
  sink = 0;
  readonly #table: Table;
  readonly #records: Records;
  readonly #hashes = new Int32Array(MAX_KEYS);
  #count = 0;

  constructor(table: Table, records: Records) {
    this.#table = table;
    this.#records = records;
  }

  /** False once it has enough. */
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
