import { type Address, copyAddress, KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import type { Waiters } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { Journal } from '../journal/journal.js';
import { ABSENT, type Keyspace } from '../keyspace/keyspace.js';

/** The memory that a write may need beyond its own bytes: a record, a scope, an object and part of the hash table. */
const WRITE_MARGIN_BYTES = 128 * 1024;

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

  readonly exists = (address: Address): boolean =>
    this.#context.keyspace.find(address, this.#context.nowMs) !== ABSENT;

  /**
   * A cheap check that errs towards true: it uses the length of the request's whole buffer, which is at least
   * that of its fields.
   */
  mayLackMemory({ bytes }: Request): boolean {
    return !this.#context.keyspace.memory.has(bytes.length + WRITE_MARGIN_BYTES);
  }

  /**
   * Frees expired entries, and then evicts if that is enabled and can make enough room. If memory is still short,
   * the command is refused when it tries to allocate.
   */
  freeMemory(dataBytes: number): void {
    const { keyspace, nowMs } = this.#context;
    const { memory } = keyspace;
    const bytes = dataBytes + Math.min(WRITE_MARGIN_BYTES, memory.maxBytes / 16);
    if (memory.has(bytes)) return;
    keyspace.reclaim(nowMs);
    if (bytes + memory.pinnedBytes > memory.maxBytes) return;
    while (!memory.has(bytes)) {
      const address = keyspace.evict(nowMs);
      if (address === undefined) return;
      this.journal?.next().delete(address);
    }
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

  /** Serving a waiter may be a write, which can add another key to `#ready` during the loop. */
  wakeReady(): void {
    if (this.#ready.length === 0) return;
    for (const address of this.#ready) this.#context.waiters.wake(address);
    this.#ready.length = 0;
  }

  /** Writes the time to the journal if something has expired, so that setting the clock back cannot revive it. */
  recordExpiry(): void {
    const { keyspace } = this.#context;
    if (!keyspace.hasExpiries) return;
    keyspace.hasExpiries = false;
    if (this.journal?.failure === undefined) this.journal?.next().stamp();
  }
}
