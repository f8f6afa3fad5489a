import type { Address } from '../../protocol/wire/request.js';
import { type EntryType, entryTypeTagged } from './entry-type.js';
import type { KeyIndex } from './key-index.js';
import type { Records } from './records.js';
import { NO_REF } from './slabs.js';
import { SnapshotCursor } from './snapshot-cursor.js';

/**
 * Iterates over scopes and their keys, like Redis's SCAN. A scan starts and ends with a cursor of 0, and each
 * call visits about `count` names.
 */
export class Scanner {
  readonly #index: KeyIndex;
  readonly #records: Records;

  constructor(index: KeyIndex, records: Records) {
    this.#index = index;
    this.#records = records;
  }

  /** Returns the number of entries in a scope, including expired ones that have not been freed yet. */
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
