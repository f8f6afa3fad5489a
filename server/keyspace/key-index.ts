import type { Address, UpcomingKeys } from '../../protocol/wire/request.js';
import { hashBytes } from './siphash.js';
import { Prefetch } from './prefetch.js';
import { type Records, SCOPE } from './records.js';
import { NO_REF, type Ref } from './slabs.js';
import { HASHES, Table } from './table.js';

/** Finds a scope's record by the scope's name, and an entry's record by its scope's record and its key. */
export class KeyIndex {
  readonly table: Table;
  scopes = 0;
  readonly #prefetch: Prefetch;
  readonly #records: Records;
  readonly #secret: Int32Array;
  /** The last scope found. Consecutive requests usually have the same scope, so most need no look-up. */
  #lastScope = NO_REF;

  /** `secret` is 8 random bytes that key the hash. */
  constructor(records: Records, secret: Buffer) {
    this.table = new Table(records);
    this.#records = records;
    this.#prefetch = new Prefetch(this.table, records);
    this.#secret = Int32Array.of(secret.readInt32LE(0), secret.readInt32LE(4));
  }

  scopeOf({ scopeBytes: bytes, scopeStart, scopeEnd }: Address): Ref {
    const last = this.#lastScope;
    if (last !== NO_REF && this.#records.matches(last, NO_REF, bytes, scopeStart, scopeEnd)) return last;
    return (this.#lastScope = this.#lookUp(NO_REF, bytes, scopeStart, scopeEnd));
  }

  entryOf(address: Address): Ref {
    const scope = this.scopeOf(address);
    return scope === NO_REF ? NO_REF : this.#lookUp(scope, address.bytes, address.keyStart, address.keyEnd);
  }

  /** Visits about `count` entries of the scope `owner`, or scopes if `owner` is `NO_REF`. See `Table.scan`. */
  scan(owner: Ref, cursor: number, count: number, visit: (ref: Ref) => void): number {
    const records = this.#records;
    const width = Math.ceil((HASHES * count) / (owner === NO_REF ? this.scopes : records.size(owner)));
    return this.table.scan(cursor, width, (ref) => records.owner(ref) === owner && visit(ref));
  }

  prefetch(upcoming: UpcomingKeys): void {
    while (upcoming.next()) {
      const scope = this.scopeOf(upcoming);
      if (
        scope !== NO_REF &&
        !this.#prefetch.add(this.#hash(scope, upcoming.bytes, upcoming.keyStart, upcoming.keyEnd))
      )
        break;
    }
    this.#prefetch.run();
  }

  addScope({ scopeBytes: bytes, scopeStart, scopeEnd }: Address): Ref {
    this.scopes++;
    return this.#add(SCOPE, NO_REF, bytes, scopeStart, scopeEnd, 0);
  }

  addEntry(tag: number, scope: Ref, { bytes, keyStart, keyEnd }: Address, size: number): Ref {
    return this.#add(tag, scope, bytes, keyStart, keyEnd, size);
  }

  remove(ref: Ref): void {
    this.table.remove(this.#hashOf(ref), ref);
    if (this.#records.owner(ref) === NO_REF) this.scopes--;
    if (ref === this.#lastScope) this.#lastScope = NO_REF;
  }

  replace(entry: Ref, copy: Ref): void {
    this.remove(entry);
    this.table.add(this.#hashOf(copy), copy);
  }

  #add(tag: number, owner: Ref, key: Buffer, start: number, end: number, size: number): Ref {
    const ref = this.#records.create(tag, owner, key, start, end, size);
    this.table.add(this.#hash(owner, key, start, end), ref);
    return ref;
  }

  #lookUp(owner: Ref, key: Buffer, start: number, end: number): Ref {
    return this.table.find(this.#hash(owner, key, start, end), owner, key, start, end);
  }

  #hashOf(ref: Ref): number {
    const records = this.#records;
    return this.#hash(records.owner(ref), records.bytes(ref), records.keyStart(ref), records.valueStart(ref));
  }

  #hash(owner: Ref, key: Buffer, start: number, end: number): number {
    return hashBytes(key, start, end, this.#secret[0]!, this.#secret[1]! ^ owner);
  }
}
