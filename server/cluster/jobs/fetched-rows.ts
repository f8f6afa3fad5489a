import { endOfPrefix, type Row, type SortedRows } from '../../../protocol/rules/sorted-rows.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import type { Item } from '../../../protocol/wire/items.js';
import { SortedMap } from '../../keyspace/sorted-map.js';
import { COUNT_ONLY } from '../redis/job-scripts.js';

const KEY_LENGTH_BYTES = 2;
/** The most rows that one fetch asks of a range. */
const MAX_RANGE_ROWS = 2000;

/** Something that a run needed and did not have. Keys are Latin-1 text here, which sorts as their bytes do. */
export interface Miss {
  readonly kind: 'row' | 'range' | 'count';
  readonly from: string;
  readonly to: string;
  limit: number;
}

const textOf = (key: Buffer): string => key.toString('latin1');
/** No row has the key that this is given with a zero after it, so the range between them holds that key alone. */
const justAfter = (key: Buffer): string => `${textOf(key)}\0`;
const idOf = (from: string, to: string): string => `${from.length} ${from}${to}`;

export function memberOf({ key, value }: Row): Buffer {
  return Buffer.concat([key, value, Buffer.of(key.length, key.length >> 8)]);
}

function readMembers(joined: Buffer): Row[] {
  const [reader, rows] = [new FieldReader(), [] as Row[]];
  for (reader.reset(joined, 0, joined.length); reader.remaining > 0;) {
    const start = reader.skip('member', reader.uint32('length'));
    const end = reader.at - KEY_LENGTH_BYTES;
    const keyEnd = start + joined.readUInt16LE(end);
    rows.push({ key: joined.subarray(start, keyEnd), value: joined.subarray(keyEnd, end) });
  }
  return rows;
}

/** What a node has fetched of one revision of a queue. */
export class FetchedRows {
  readonly rows: Row[] = [];
  /** The keys that were fetched one by one, whether they have a row or not. */
  readonly keys = new Set<string>();
  readonly counts = new Map<string, number>();
  /** The ranges of which every row was fetched, in order of their starts. */
  readonly #ranges: { from: string; to: string }[] = [];

  /** Takes the results of FETCH_ROWS, which may be fewer than the misses. */
  add(misses: readonly Miss[], results: readonly Item[]): void {
    results.forEach((result, at) => {
      const { kind, from, to } = misses[at]!;
      if (kind === 'count') return void this.counts.set(idOf(from, to), result as number);
      const [isWhole, joined] = result as [number, Buffer];
      const rows = readMembers(joined);
      this.rows.push(...rows);
      if (kind === 'row') this.keys.add(from);
      else this.#ranges.push({ from, to: isWhole ? to : textOf(endOfPrefix(rows.at(-1)!.key)) });
    });
    this.#ranges.sort((a, b) => (a.from < b.from ? -1 : 1));
  }

  /** Returns the first key, from `from` on, that lies in no fetched range. */
  knownUpTo(from: string): string {
    return this.#ranges.reduce(
      (upTo, range) => (range.from <= upTo && upTo < range.to ? range.to : upTo),
      from,
    );
  }
}

/**
 * A queue's rows during one run on a node: those that were fetched, with the run's own changes. What has not been
 * fetched reads as absent, and is noted as a miss. A run with a miss is discarded, and repeated after a fetch.
 */
export class PartialRows implements SortedRows {
  /** The size of the values that the run has read one by one. */
  readBytes = 0;
  readonly #fetched: FetchedRows;
  readonly #map = new SortedMap();
  readonly #misses = new Map<string, Miss>();
  /** By key, whether the run has left a row there. */
  readonly #written = new Map<string, boolean>();
  readonly #before = new Set<string>();

  constructor(fetched: FetchedRows) {
    this.#fetched = fetched;
    for (const { key, value } of fetched.rows) {
      this.#map.set(key, value);
      this.#before.add(textOf(key));
    }
  }

  get misses(): Miss[] {
    return [...this.#misses.values()];
  }

  get hasMisses(): boolean {
    return this.#misses.size > 0;
  }

  get(key: Buffer): Buffer | undefined {
    const text = textOf(key);
    const isKnown =
      this.#written.has(text) || this.#fetched.keys.has(text) || this.#fetched.knownUpTo(text) > text;
    if (!isKnown) this.#miss('row', text, textOf(endOfPrefix(key)), 1);
    const value = this.#map.get(key);
    this.readBytes += value?.length ?? 0;
    return value;
  }

  set(key: Buffer, value: Buffer): void {
    this.#map.set(key, value);
    this.#written.set(textOf(key), true);
  }

  delete(key: Buffer): void {
    this.#map.delete(key);
    this.#written.set(textOf(key), false);
  }

  range(from: Buffer, to: Buffer, limit: number): Row[] {
    const rows = this.#map.range(from, to, limit);
    const knownUpTo = this.#fetched.knownUpTo(textOf(from));
    // One row more than was asked for often answers the next question: when the next job is due.
    if (knownUpTo < (rows.length === limit ? justAfter(rows.at(-1)!.key) : textOf(to)))
      this.#miss('range', knownUpTo, textOf(to), limit + 1);
    return rows;
  }

  /** It is exact if the run has set no row of the range that exists and was not fetched, and deleted none either. */
  count(fromKey: Buffer, toKey: Buffer): number {
    const [from, to] = [textOf(fromKey), textOf(toKey)];
    let count = this.#fetched.counts.get(idOf(from, to));
    if (count === undefined) this.#miss('count', from, to, COUNT_ONLY);
    count ??= 0;
    for (const [key, exists] of this.#written)
      if (from <= key && key < to) count += Number(exists) - Number(this.#before.has(key));
    return count;
  }

  #miss(kind: Miss['kind'], from: string, to: string, limit: number): void {
    const id = kind + idOf(from, to);
    const earlier = this.#misses.get(id);
    if (earlier === undefined) this.#misses.set(id, { kind, from, to, limit });
    else if (kind === 'range') earlier.limit = Math.min(earlier.limit + limit, MAX_RANGE_ROWS);
  }
}
