import type { Address } from '../../protocol/wire/request.js';
import { Capture } from './capture.js';
import type { Catalog } from './catalog.js';
import { type EntryType, entryTypeTagged } from './entry-type.js';
import type { Records } from './records.js';
import { NO_REF } from './slabs.js';

/** Walks scopes and their keys by cursor. The first cursor and the last are 0, and each call shows about `count`. */
export class Listing {
  readonly #catalog: Catalog;
  readonly #records: Records;

  constructor(catalog: Catalog, records: Records) {
    this.#catalog = catalog;
    this.#records = records;
  }

  /** With those that have expired and are not yet freed. */
  sizeOf(scope: Address): number {
    const record = this.#catalog.scopeOf(scope);
    return record === NO_REF ? 0 : this.#records.size(record);
  }

  keys(
    scope: Address,
    cursor: number,
    count: number,
    nowMs: number,
    visit: (key: Buffer, type: EntryType) => void,
  ): number {
    const records = this.#records;
    const owner = this.#catalog.scopeOf(scope);
    if (owner === NO_REF) return 0;
    return this.#catalog.scan(owner, cursor, count, (entry) => {
      if (records.deadlineMs(entry) > nowMs) visit(records.key(entry), entryTypeTagged(records.type(entry)));
    });
  }

  scopes(cursor: number, count: number, visit: (name: Buffer) => void): number {
    return this.#catalog.scan(NO_REF, cursor, count, (scope) => visit(this.#records.key(scope)));
  }

  isEmpty(nowMs: number): boolean {
    let isEmpty = true;
    const walk = new Capture(this.#records, nowMs, () => (isEmpty = false));
    while (isEmpty && walk.step());
    return isEmpty;
  }
}
