import { copyBytes } from '../../protocol/bytes.js';
import { SiderError } from '../../protocol/errors.js';
import { type Address, addressFrom, describeAddress } from '../../protocol/request.js';
import { type EntryType, entryTypeTagged } from './entry-type.js';
import { hashBytes } from './hash.js';
import { CLEARED_SCOPE, Records, SCOPE } from './records.js';
import { NO_REF, type Ref } from './slabs.js';
import { Sweep } from './sweep.js';
import { Table } from './table.js';

/** A handle on an entry, good until the keyspace next changes. */
export type Entry = Ref;
export const ABSENT: Entry = NO_REF;

/** Every entry of every scope. An expired entry is never seen, whether or not it has been freed yet. */
export class Keyspace {
  /** Entries in memory, with those that are expired or cleared and not yet freed. */
  entries = 0;
  /** Entries ever created, by which the sweep keeps pace. */
  created = 0;
  readonly #records = new Records();
  readonly #table = new Table(this.#records);
  readonly #sweep = new Sweep(this.#records, (entry) => this.remove(entry));
  readonly #secret: Int32Array;
  /** By tag, the entries of the types that are listed. */
  readonly #listed: (Set<Entry> | undefined)[] = [];
  /** Requests come in runs on one scope, which saves most of them a look-up. */
  #lastScope = NO_REF;

  /** `secret` is 8 random bytes that key the hash. */
  constructor(secret: Buffer) {
    this.#secret = Int32Array.of(secret.readInt32LE(0), secret.readInt32LE(4));
  }

  /** Memory held outside the V8 heap for the table, keys and plain values. */
  get usedBytes(): number {
    return this.#records.slabs.usedBytes + this.#table.usedBytes;
  }

  find(address: Address, nowMs: number): Entry {
    const scope = this.#findScope(address);
    if (scope === NO_REF) return ABSENT;
    const entry = this.#lookUp(scope, address.bytes, address.keyStart, address.keyEnd);
    if (entry === ABSENT || this.#records.deadlineMs(entry) > nowMs) return entry;
    this.remove(entry);
    return ABSENT;
  }

  /** As `find`, but throws if the entry is of another type. */
  findOfType(type: EntryType, address: Address, nowMs: number): Entry {
    const entry = this.find(address, nowMs);
    if (entry === ABSENT || this.#records.type(entry) === type.tag) return entry;
    throw wrongType(address, this.typeOf(entry), `not a ${type.name}`);
  }

  /** The entries of a listed type, oldest first. */
  entriesOfType(type: EntryType, nowMs: number): Entry[] {
    const records = this.#records;
    return [...(this.#listed[type.tag] ?? [])].filter(
      (entry) => records.deadlineMs(entry) > nowMs && records.type(records.owner(entry)) === SCOPE,
    );
  }

  addressOf(entry: Entry): Address {
    return addressFrom(this.#records.key(this.#records.owner(entry)), this.#records.key(entry));
  }

  typeOf(entry: Entry): EntryType {
    return entryTypeTagged(this.#records.type(entry));
  }

  /** The entry is gone from this millisecond on. A new entry's deadline is `Infinity`. */
  setDeadline(entry: Entry, deadlineMs: number): void {
    this.#records.setDeadline(entry, deadlineMs);
  }

  /** A plain value is `valueLength` bytes of this buffer, from `valueStart`. */
  valueBytes(entry: Entry): Buffer {
    return this.#records.bytes(entry);
  }

  valueStart(entry: Entry): number {
    return this.#records.valueStart(entry);
  }

  valueLength(entry: Entry): number {
    return this.#records.size(entry);
  }

  /** Stores a plain value in place of `old`, which is what `findOfType` gave. Set the deadline next. */
  putBytes(type: EntryType, address: Address, old: Entry, bytes: Buffer, start: number, end: number): Entry {
    const records = this.#records;
    let entry = old;
    if (old !== ABSENT && records.suits(old, end - start)) {
      records.setSize(old, end - start);
    } else {
      entry = this.#create(type, address, end - start);
      if (old !== ABSENT) this.remove(old);
    }
    copyBytes(bytes, start, end, records.bytes(entry), records.valueStart(entry));
    return entry;
  }

  objectOf<Value extends object>(_type: EntryType<Value>, entry: Entry): Value {
    return this.#records.object(entry) as Value;
  }

  /** The object at an address, if there is one. Throws if the entry is of another type. */
  findObject<Value extends object>(
    type: EntryType<Value>,
    address: Address,
    nowMs: number,
  ): Value | undefined {
    const entry = this.findOfType(type, address, nowMs);
    return entry === ABSENT ? undefined : this.objectOf(type, entry);
  }

  /** Creates an entry at an address that has none. */
  putObject<Value extends object>(type: EntryType<Value>, address: Address, value: Value): Entry {
    const entry = this.#create(type, address, 0);
    this.#records.setObject(entry, value);
    if (type.isListed) (this.#listed[type.tag] ??= new Set()).add(entry);
    return entry;
  }

  remove(entry: Entry): void {
    const records = this.#records;
    const scope = records.owner(entry);
    this.#unlist(entry);
    this.#listed[records.type(entry)]?.delete(entry);
    records.free(entry);
    this.entries--;
    records.setSize(scope, records.size(scope) - 1);
    this.#freeIfEmpty(scope);
  }

  /** Hides the scope's entries at once. The sweep frees them. */
  clearScope(address: Address): void {
    const scope = this.#findScope(address);
    if (scope === NO_REF) return;
    this.#unlist(scope);
    this.#records.setType(scope, CLEARED_SCOPE);
    this.#sweep.clearedScopes++;
  }

  /** Frees expired and cleared entries, for about as long as `budget` removals take. True once it has been round. */
  sweep(nowMs: number, budget: number): boolean {
    return this.#sweep.run(nowMs, budget);
  }

  #findScope({ bytes, scopeStart, scopeEnd }: Address): Ref {
    const last = this.#lastScope;
    if (last !== NO_REF && this.#records.matches(last, NO_REF, bytes, scopeStart, scopeEnd)) return last;
    return (this.#lastScope = this.#lookUp(NO_REF, bytes, scopeStart, scopeEnd));
  }

  #create(type: EntryType, address: Address, size: number): Entry {
    const { bytes } = address;
    let scope = this.#findScope(address);
    if (scope === NO_REF) scope = this.#list(SCOPE, NO_REF, bytes, address.scopeStart, address.scopeEnd, 0);
    try {
      const entry = this.#list(type.tag, scope, bytes, address.keyStart, address.keyEnd, size);
      this.#records.setSize(scope, this.#records.size(scope) + 1);
      this.entries++;
      this.created++;
      return entry;
    } catch (error) {
      this.#freeIfEmpty(scope);
      throw error;
    }
  }

  #freeIfEmpty(scope: Ref): void {
    if (this.#records.size(scope) > 0) return;
    if (this.#records.type(scope) === SCOPE) this.#unlist(scope);
    else this.#sweep.clearedScopes--;
    this.#records.free(scope);
  }

  #hash(owner: Ref, key: Buffer, start: number, end: number): number {
    return hashBytes(key, start, end, this.#secret[0]!, this.#secret[1]! ^ owner);
  }

  #lookUp(owner: Ref, key: Buffer, start: number, end: number): Ref {
    return this.#table.find(this.#hash(owner, key, start, end), owner, key, start, end);
  }

  #list(type: number, owner: Ref, key: Buffer, start: number, end: number, size: number): Ref {
    const ref = this.#records.create(type, owner, key, start, end, size);
    this.#table.add(this.#hash(owner, key, start, end), ref);
    return ref;
  }

  #unlist(ref: Ref): void {
    const records = this.#records;
    const hash = this.#hash(
      records.owner(ref),
      records.bytes(ref),
      records.keyStart(ref),
      records.valueStart(ref),
    );
    this.#table.remove(hash, ref);
    if (ref === this.#lastScope) this.#lastScope = NO_REF;
  }
}

export function wrongType(address: Address, actual: EntryType, complaint: string): SiderError {
  return new SiderError('WRONG_TYPE', `${describeAddress(address)} is a ${actual.name}, ${complaint}`);
}
