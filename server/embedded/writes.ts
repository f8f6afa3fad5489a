import { type Address, copyAddress, KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import type { Waiters } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { Journal } from '../journal/journal.js';
import type { RecordWriter } from '../journal/record-writer.js';
import type { EntryType } from '../keyspace/entry-type.js';
import { ABSENT, type Keyspace } from '../keyspace/keyspace.js';
import type { Room } from '../keyspace/memory-budget.js';

/** Eviction frees this much more than a write needs, so that the next few writes find room at their first try. */
const EVICTION_MARGIN_BYTES = 128 * 1024;
/** Plain values free about this many bytes of pages for each byte of the heap. */
const PAGE_BYTES_PER_HEAP_BYTE = 100;

/** What `Writes` needs from the engine. */
interface WriteContext {
  readonly keyspace: Keyspace;
  readonly nowMs: number;
  readonly waiters: Waiters;
  readonly watches: Watches;
}

/** Every write passes through here, and this class informs eviction, snapshots, the journal, WATCH and waiters. */
export class Writes {
  /** Set once the stored data has been replayed. */
  journal: Journal | undefined = undefined;
  readonly #context: WriteContext;
  /** Keys that have waiters and have been written to. The waiters are served when the command, or its batch, ends. */
  readonly #ready: Address[] = [];

  constructor(context: WriteContext) {
    this.#context = context;
  }

  /** The journal's writer, for a change that no write has asked for. A failed journal must not queue those up. */
  get records(): RecordWriter | undefined {
    return this.journal?.failure === undefined ? this.journal?.next() : undefined;
  }

  readonly exists = (address: Address): boolean =>
    this.#context.keyspace.find(address, this.#context.nowMs) !== ABSENT;

  /**
   * Frees cleared entries, and then evicts, if that is enabled and can make the room. It evicts only what frees the
   * kind of memory that is short. Returns true if it freed anything.
   */
  makeRoom(needed: Room): boolean {
    const { keyspace, nowMs } = this.#context;
    const { memory, entries } = keyspace;
    const { bytes, heapBytes } = needed;
    const margin = Math.min(EVICTION_MARGIN_BYTES, memory.maxBytes / 16);
    keyspace.reclaim(nowMs);
    if (memory.couldFree(needed)) {
      if (!memory.hasHeap(heapBytes)) {
        const wantedBytes = heapBytes + margin / PAGE_BYTES_PER_HEAP_BYTE;
        while (!memory.hasHeap(wantedBytes) && memory.hasPlainExcess && this.#evict(false));
      }
      if (!memory.hasHeap(heapBytes)) while (!memory.hasHeap(heapBytes + margin) && this.#evict(true));
      if (!memory.hasBytes(bytes)) while (!memory.hasBytes(bytes + margin) && this.#evict(false));
      if (!memory.hasHeapForPages(0)) while (!memory.hasHeapForPages(margin) && this.#evict(false));
    }
    return keyspace.entries < entries;
  }

  before(request: Request): void {
    const { keyspace, nowMs } = this.#context;
    if (!keyspace.isSnapshotting) return;
    const { keySlot, lastKeySlot, keyStep } = request;
    for (let slot = KEY_SLOT; slot <= lastKeySlot; slot += keyStep)
      keyspace.beforeChange(request.at(slot), nowMs);
    request.at(keySlot);
  }

  after(request: Request, hasChanged: boolean): void {
    const { waiters, watches } = this.#context;
    if (!hasChanged) this.recordExpiry();
    else if (request.command.replays) this.journal?.next().command(request);
    else this.record(request);
    if (waiters.isEmpty && watches.isEmpty) return;
    for (let slot = KEY_SLOT; slot <= request.lastKeySlot; slot += request.keyStep) {
      if (waiters.countAt(request.at(slot)) > 0) this.#ready.push(copyAddress(request));
      if (hasChanged) watches.touch(request, this.exists);
    }
  }

  record(address: Address): void {
    const { keyspace, nowMs, watches } = this.#context;
    watches.touch(address, this.exists);
    const records = this.journal?.next();
    if (records === undefined) return;
    const entry = keyspace.find(address, nowMs);
    if (entry === ABSENT) return records.delete(address);
    const parts = records.put(keyspace, entry);
    for (let part = parts?.next(); part !== undefined && !part.done; part = parts!.next())
      records.part(address, part.value);
  }

  recordChange(address: Address, type: EntryType, part: Buffer): void {
    this.#context.watches.touch(address, this.exists);
    this.journal?.next().change(address, type, part);
  }

  /** Serving a waiter may be a write, which can add another key to `#ready` during the loop. */
  wakeReady(): void {
    if (this.#ready.length === 0) return;
    for (const address of this.#ready) this.#context.waiters.wake(address);
    this.#ready.length = 0;
  }

  /** Writes the time, and any change of the clocks' offsets, to the journal. */
  recordTime(): void {
    this.records?.stamp();
  }

  /** Writes the time to the journal if something has expired, so that setting the clock back cannot revive it. */
  recordExpiry(): void {
    const { keyspace } = this.#context;
    if (!keyspace.hasExpiries) return;
    keyspace.hasExpiries = false;
    this.recordTime();
  }

  #evict(needsObject: boolean): boolean {
    const address = this.#context.keyspace.evict(this.#context.nowMs, needsObject);
    if (address !== undefined) this.journal?.next().delete(address);
    return address !== undefined;
  }
}
