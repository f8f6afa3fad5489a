import type { Address } from '../../protocol/wire/request.js';
import { type EntryType, entryTypeTagged } from './entry-type.js';
import type { KeyIndex } from './key-index.js';
import type { Records } from './records.js';
import { NO_REF } from './slabs.js';
import { SnapshotCursor } from './snapshot-cursor.js';

/** Walks scopes and their keys by cursor. The first cursor and the last are 0, and each call shows about `count`. */
export class Scanner {
  readonly #index: KeyIndex;
  readonly #records: Records;

  constructor(index: KeyIndex, records: Records) {
    this.#index = index;
    this.#records = records;
  }

  /** With those that have expired and are not yet freed. */
  sizeOf(scope: Address): number {
    const record = this.#index.scopeOf(scope);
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
    const owner = this.#index.scopeOf(scope);
    if (owner === NO_REF) return 0;
    return this.#index.scan(owner, cursor, count, (entry) => {
      if (records.deadlineMs(entry) > nowMs) visit(records.key(entry), entryTypeTagged(records.type(entry)));
    });
  }

  scopes(cursor: number, count: number, visit: (name: Buffer) => void): number {
    return this.#index.scan(NO_REF, cursor, count, (scope) => visit(this.#records.key(scope)));
  }

  isEmpty(nowMs: number): boolean {
    let isEmpty = true;
    const walk = new SnapshotCursor(this.#records, nowMs, () => (isEmpty = false));
    while (isEmpty && walk.step());
    return isEmpty;
  }
}
