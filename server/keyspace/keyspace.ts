import { randomBytes } from 'node:crypto';
import { copyBytes } from '../../protocol/wire/bytes.js';
import { type Address, addressFrom, type UpcomingKeys } from '../../protocol/wire/request.js';
import { type EntryType, entryTypeTagged, type Sized, wrongType } from './entry-type.js';
import { Eviction } from './eviction.js';
import { KeyIndex } from './key-index.js';
import { MemoryBudget } from './memory-budget.js';
import { CLEARED_SCOPE, HEAP, MEMORY, Records, SCOPE } from './records.js';
import { Scanner } from './scanner.js';
import { NO_REF, type Ref, slotBytesFor } from './slabs.js';
import { SnapshotCursor } from './snapshot-cursor.js';
import { Sweep } from './sweep.js';
import { INDEXED_ENTRY_BYTES, INDEXED_SCOPE_BYTES, TypeIndex } from './type-index.js';

/** A handle on an entry. It is valid until the keyspace next changes. */
export type Entry = Ref;
export const ABSENT: Entry = NO_REF;

/** How many removals `reclaim` may do for a write that finds memory full. */
const RECLAIM_BUDGET = 4000;
/** Up to about this many entries fit in the CPU cache, so prefetching gains nothing. */
const CACHED_ENTRIES = 30_000;
/** An expiry that goes to `onExpire` may be logged, and then takes about as long as this many removals. */
const REPORTED_EXPIRY_COST = 20;

/** The memory that an object takes in its page's `objects` and `objectBytes` arrays. */
const OBJECT_SLOT_BYTES = 16;

/** Holds every entry of every scope. `find` never returns an expired entry, even if it has not been freed yet. */
export class Keyspace {
  /** The number of entries in memory, including expired and cleared ones that have not been freed yet. */
  entries = 0;
  /** The number of entries ever created. The sweep uses it to keep pace with writers. */
  created = 0;
  /** Set when an entry or a step has expired. The engine then records the time in the journal, and resets this. */
  hasExpiries = false;
  /** Called just before an expired entry is removed, if its type has `isIndexed` and its scope was not cleared. It must not change the keyspace. */
  onExpire: ((entry: Entry) => void) | undefined = undefined;
  readonly memory: MemoryBudget;
  readonly scanner: Scanner;
  readonly #records = new Records();
  readonly #index: KeyIndex;
  readonly #sweep = new Sweep(this.#records, {
    expire: (entry) => {
      const cost = this.#indexed[this.#records.type(entry)] === undefined ? 1 : REPORTED_EXPIRY_COST;
      this.#expire(entry);
      return cost;
    },
    remove: (entry) => this.remove(entry),
    move: (entry) => this.#move(entry),
  });
  /** The entries of each type that has `isIndexed`, by the type's tag. */
  readonly #indexed: (TypeIndex | undefined)[] = [];
  #cursors: SnapshotCursor[] = [];
  #eviction: Eviction | undefined = undefined;

  constructor(hashSecret: Buffer = randomBytes(8)) {
    this.#index = new KeyIndex(this.#records, hashSecret);
    this.scanner = new Scanner(this.#index, this.#records);
    this.memory = new MemoryBudget(this.#records.slabs, this.#index.table);
  }

  /** The memory held outside the V8 heap for the table, keys and plain values, including empty slots. */
  get usedBytes(): number {
    return this.#records.slabs.usedBytes + this.#index.table.usedBytes;
  }

  find(address: Address, nowMs: number): Entry {
    const entry = this.#index.entryOf(address);
    if (entry === ABSENT) return ABSENT;
    if (this.#records.deadlineMs(entry) <= nowMs) return this.#expire(entry);
    this.#eviction?.touch(entry);
    return entry;
  }

  prefetch(upcoming: UpcomingKeys): void {
    if (this.entries > CACHED_ENTRIES) this.#index.prefetch(upcoming);
  }

  /** Like `find`, but throws if the entry is of another type. */
  findOfType(type: EntryType, address: Address, nowMs: number): Entry {
    const entry = this.find(address, nowMs);
    if (entry === ABSENT || this.#records.type(entry) === type.tag) return entry;
    throw wrongType(address, this.typeOf(entry), `not a ${type.name}`);
  }

  /**
   * Like `findOfType`, but it may return a plain value of that type that has expired, so that `putBytes` can reuse
   * its record. The caller must check the deadline.
   */
  findToOverwrite(type: EntryType, address: Address, nowMs: number): Entry {
    const entry = this.#index.entryOf(address);
    if (entry === ABSENT) return ABSENT;
    if (this.#records.type(entry) !== type.tag || this.#records.size(entry) === 0)
      return this.findOfType(type, address, nowMs);
    this.#eviction?.touch(entry);
    return entry;
  }

  /** Returns the object at an address, if there is one. Throws if the entry is of another type. */
  findObject<Value extends Sized>(
    type: EntryType<Value>,
    address: Address,
    nowMs: number,
  ): Value | undefined {
    const entry = this.findOfType(type, address, nowMs);
    return entry === ABSENT ? undefined : this.objectOf(type, entry);
  }

  /** Returns the live entries of a type that has `isIndexed`: those of one scope, or all. */
  entriesOfType(type: EntryType, nowMs: number, only?: Address): Entry[] {
    const [records, index, entries] = [this.#records, this.#indexed[type.tag], [] as Entry[]];
    if (index === undefined) return entries;
    for (const scope of only === undefined ? index.allScopes() : [this.#index.scopeOf(only)]) {
      if (scope === NO_REF || records.type(scope) !== SCOPE) continue;
      for (const chunk of index.inScope(scope))
        for (const entry of chunk) if (records.deadlineMs(entry) > nowMs) entries.push(entry);
    }
    return entries;
  }

  addressOf(entry: Entry): Address {
    return addressFrom(this.#records.key(this.#records.owner(entry)), this.#records.key(entry));
  }

  /** Calls `visit` with the entry's scope and then with its key, without copying them. */
  visitScopeAndKey(entry: Entry, visit: (bytes: Buffer, start: number, end: number) => void): void {
    const records = this.#records;
    const scope = records.owner(entry);
    visit(records.bytes(scope), records.keyStart(scope), records.valueStart(scope));
    visit(records.bytes(entry), records.keyStart(entry), records.valueStart(entry));
  }

  typeOf(entry: Entry): EntryType {
    return entryTypeTagged(this.#records.type(entry));
  }

  deadlineOf(entry: Entry): number {
    return this.#records.deadlineMs(entry);
  }

  /** The entry expires at the start of this millisecond. A new entry's deadline is `Infinity`. */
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

  /** Stores a plain value in place of `old`, which is the result of `find`. The caller must then set the deadline. */
  putBytes(type: EntryType, address: Address, old: Entry, bytes: Buffer, start: number, end: number): Entry {
    const records = this.#records;
    let entry = old;
    if (old !== ABSENT && records.fits(old, type.tag, end - start)) {
      records.setSize(old, end - start);
    } else {
      const growth = old === ABSENT ? sizeOf(address, end - start) : end - start - records.size(old);
      if (growth > 0) this.memory.checkOffHeap(growth);
      entry = this.#create(type, address, end - start);
      if (old !== ABSENT) this.remove(old);
    }
    copyBytes(bytes, start, end, records.bytes(entry), records.valueStart(entry));
    return entry;
  }

  /**
   * Pads a plain value with zeros up to `length`, and keeps its deadline. Slot sizes rise in steps of an
   * eighth, so most calls copy nothing.
   */
  growBytes(type: EntryType, address: Address, old: Entry, length: number): Entry {
    const records = this.#records;
    const oldLength = old === ABSENT ? 0 : records.size(old);
    if (old === ABSENT || length > oldLength)
      this.memory.checkOffHeap(old === ABSENT ? sizeOf(address, length) : length - oldLength);
    let entry = old;
    if (old === ABSENT) entry = this.#create(type, address, length);
    else if (!records.fits(old, type.tag, length)) entry = this.#relocate(old, address, length);
    records.setSize(entry, length);
    records.bytes(entry).fill(0, records.valueStart(entry) + oldLength, records.valueStart(entry) + length);
    return entry;
  }

  /** Moves an entry to an address that has no entry. Its type must not have `isIndexed`. */
  rename(entry: Entry, address: Address): void {
    this.#relocate(entry, address, this.#records.size(entry));
  }

  /** Returns the entry's object, or undefined for a plain value. */
  objectIn(entry: Entry): Sized | undefined {
    return this.#records.object(entry) as Sized | undefined;
  }

  objectOf<Value extends Sized>(_type: EntryType<Value>, entry: Entry): Value {
    return this.#records.object(entry) as Value;
  }

  /** Creates an entry at an address that has none. Call `memory.check` before creating or growing an object. */
  putObject<Value extends Sized>(type: EntryType<Value>, address: Address, value: Value): Entry {
    const entry = this.#create(type, address, 0);
    this.#records.setObject(entry, value);
    this.updateMemoryUsage(entry);
    if (type.isPinned) this.memory.pinnedBytes += this.#records.slabs.pageOf(entry).slotBytes;
    if (type.isIndexed) this.#reindex(entry, 'add');
    return entry;
  }

  /** Call it after an entry's object has changed. */
  updateMemoryUsage(entry: Entry): void {
    const { memoryBytes, heapBytes = memoryBytes } = this.objectIn(entry)!;
    this.#charge(entry, memoryBytes + OBJECT_SLOT_BYTES, heapBytes);
  }

  remove(entry: Entry): void {
    const records = this.#records;
    const scope = records.owner(entry);
    this.#index.remove(entry);
    if (records.object(entry) !== undefined) this.#removeObject(entry);
    records.free(entry);
    this.entries--;
    records.setSize(scope, records.size(scope) - 1);
    this.#freeIfEmpty(scope);
  }

  /** Hides the scope's entries at once. The sweep frees them. */
  clearScope(address: Address): void {
    const scope = this.#index.scopeOf(address);
    if (scope === NO_REF) return;
    this.#index.remove(scope);
    this.#records.setType(scope, CLEARED_SCOPE);
    this.#sweep.clearedScopes++;
    for (const cursor of this.#cursors) cursor.scopeCleared(scope);
  }

  /**
   * Frees expired and cleared entries, for about as long as `budget` removals take. Returns true if it has
   * completed a cycle through the keyspace.
   */
  sweep(nowMs: number, budget: number): boolean {
    return this.#sweep.run(nowMs, budget);
  }

  /** Frees some entries of cleared scopes at once, without waiting for the background sweep. */
  reclaim(nowMs: number): void {
    if (this.#sweep.canFreeCleared) this.sweep(nowMs, RECLAIM_BUDGET);
  }

  enableLru(): void {
    this.#eviction = new Eviction(this.#records);
  }

  /**
   * Evicts an entry that has not been used for long, and returns its address. With `needsObject`, it evicts only one
   * that holds an object. Returns undefined if LRU is not enabled or no entry is evictable.
   */
  evict(nowMs: number, needsObject: boolean): Address | undefined {
    const entry = this.#eviction?.pick(needsObject) ?? ABSENT;
    if (entry === ABSENT) return undefined;
    const address = this.addressOf(entry);
    if (this.deadlineOf(entry) > nowMs) for (const cursor of this.#cursors) cursor.beforeChange(entry);
    this.remove(entry);
    return address;
  }

  /** Until `endSnapshot`, the caller must call `beforeChange` before each change to an entry. */
  beginSnapshot(nowMs: number, onEntry: (entry: Entry) => void): SnapshotCursor {
    const cursor = new SnapshotCursor(this.#records, nowMs, onEntry);
    this.#setCursors([...this.#cursors, cursor]);
    return cursor;
  }

  endSnapshot(cursor: SnapshotCursor): void {
    this.#setCursors(this.#cursors.filter((other) => other !== cursor));
  }

  get isSnapshotting(): boolean {
    return this.#cursors.length > 0;
  }

  beforeChange(address: Address, nowMs: number): void {
    if (this.#cursors.length === 0) return;
    const entry = this.find(address, nowMs);
    if (entry !== ABSENT) for (const cursor of this.#cursors) cursor.beforeChange(entry);
  }

  #setCursors(cursors: SnapshotCursor[]): void {
    this.#cursors = cursors;
    this.#sweep.isPaused = cursors.length > 0;
  }

  #create(type: EntryType, address: Address, size: number): Entry {
    const index = this.#index;
    const scope = index.scopeOf(address) || index.addScope(address);
    try {
      const entry = index.addEntry(type.tag, scope, address, size);
      this.#records.setSize(scope, this.#records.size(scope) + 1);
      this.entries++;
      this.created++;
      this.#eviction?.touch(entry);
      for (const cursor of this.#cursors) cursor.markVisited(entry);
      return entry;
    } catch (error) {
      this.#freeIfEmpty(scope);
      throw error;
    }
  }

  #relocate(old: Entry, address: Address, size: number): Entry {
    const records = this.#records;
    const [type, object, start] = [this.typeOf(old), this.objectIn(old), records.valueStart(old)];
    const entry =
      object === undefined ? this.#create(type, address, size) : this.putObject(type, address, object);
    copyBytes(
      records.bytes(old),
      start,
      start + records.size(old),
      records.bytes(entry),
      records.valueStart(entry),
    );
    records.setDeadline(entry, records.deadlineMs(old));
    this.remove(old);
    return entry;
  }

  #charge(entry: Entry, bytes: number, heapBytes: number): void {
    const rise = this.#records.setCharge(entry, MEMORY, bytes);
    const heapRise = this.#records.setCharge(entry, HEAP, heapBytes);
    if (rise !== 0 || heapRise !== 0) this.memory.charge(rise, heapRise, this.typeOf(entry).isPinned);
  }

  #removeObject(entry: Entry): void {
    const { isIndexed, isPinned } = this.typeOf(entry);
    this.#charge(entry, 0, 0);
    if (isPinned) this.memory.pinnedBytes -= this.#records.slabs.pageOf(entry).slotBytes;
    if (isIndexed) this.#reindex(entry, 'delete');
  }

  #reindex(entry: Entry, change: 'add' | 'delete'): void {
    const index = (this.#indexed[this.#records.type(entry)] ??= new TypeIndex());
    const { scopes } = index;
    index[change](this.#records.owner(entry), entry);
    const bytes =
      (change === 'add' ? 1 : -1) * INDEXED_ENTRY_BYTES + (index.scopes - scopes) * INDEXED_SCOPE_BYTES;
    this.memory.charge(bytes, bytes, this.typeOf(entry).isPinned);
  }

  #expire(entry: Entry): Entry {
    const records = this.#records;
    if (this.#indexed[records.type(entry)] !== undefined && records.type(records.owner(entry)) === SCOPE)
      this.onExpire?.(entry);
    this.remove(entry);
    this.hasExpiries = true;
    return ABSENT;
  }

  #move(entry: Entry): void {
    const copy = this.#records.copy(entry);
    this.#index.replace(entry, copy);
    if (this.typeOf(entry).isIndexed) {
      this.#reindex(copy, 'add');
      this.#reindex(entry, 'delete');
    }
    this.#records.free(entry);
  }

  #freeIfEmpty(scope: Ref): void {
    if (this.#records.size(scope) > 0) return;
    if (this.#records.type(scope) === SCOPE) this.#index.remove(scope);
    else this.#sweep.clearedScopes--;
    this.#records.free(scope);
  }
}

function sizeOf({ keyStart, keyEnd }: Address, valueBytes: number): number {
  return slotBytesFor(keyEnd - keyStart + valueBytes);
}
