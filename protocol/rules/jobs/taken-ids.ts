import { packVarints, unpackVarints } from '../../wire/varints.js';
import type { SortedRows } from '../sorted-rows.js';
import { type Job, MAX_BATCH } from './job.js';
import { END, firstNumberOf, idEndKey, idKey } from './keys.js';
import { NEVER, type QueueHeader } from './queue-header.js';

/** An id counts as free at once, but its rows are removed at most this often. */
const SWEEP_MS = 1000;

/** The ids that producers have chosen. One is taken while its job is in the queue, and for a time after it finishes. */
export class TakenIds {
  readonly #header: QueueHeader;
  readonly #rows: SortedRows;

  constructor(header: QueueHeader, rows: SortedRows) {
    this.#header = header;
    this.#rows = rows;
  }

  has(id: string, nowMs: number): boolean {
    const [endsMs] = this.#find(id);
    return endsMs !== undefined && (endsMs === 0 || endsMs > nowMs);
  }

  add({ chosenId, number }: Job): void {
    if (chosenId === '') return;
    const [endsMs, earlierJob] = this.#find(chosenId);
    if (endsMs !== undefined) this.#rows.delete(idEndKey(endsMs, earlierJob));
    this.#rows.set(idKey(chosenId), packVarints([0, number]));
  }

  /** Frees a job's id after `keepMs`. */
  release({ chosenId, number }: Job, keepMs: number, nowMs: number): void {
    if (chosenId === '') return;
    if (keepMs === 0) return this.#rows.delete(idKey(chosenId));
    const endsMs = nowMs + keepMs;
    this.#rows.set(idKey(chosenId), packVarints([endsMs, number]));
    this.#rows.set(idEndKey(endsMs, number), Buffer.from(chosenId, 'latin1'));
    this.#header.checkIdsMs = Math.min(this.#header.checkIdsMs, endsMs);
    this.#header.keepUntil(endsMs);
  }

  /** Removes the rows of up to a batch of ids that are free. */
  sweep(nowMs: number): void {
    const free = this.#rows.range(idEndKey(0), idEndKey(nowMs + 1), MAX_BATCH);
    for (const { key, value } of free) {
      this.#rows.delete(key);
      this.#rows.delete(idKey(value.toString('latin1')));
    }
    if (free.length === MAX_BATCH) return;
    const [next] = this.#rows.range(idEndKey(nowMs + 1), idEndKey(END), 1);
    this.#header.checkIdsMs =
      next === undefined ? NEVER : Math.max(firstNumberOf(next.key), nowMs + SWEEP_MS);
  }

  #find(id: string): [endsMs?: number, job?: number] {
    const value = this.#rows.get(idKey(id));
    return value === undefined ? [] : (unpackVarints('an id', value, 2) as [number, number]);
  }
}
