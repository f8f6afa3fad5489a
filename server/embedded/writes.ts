import { type Address, copyAddress, KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import type { Waiters } from '../engine/waiters.js';
import type { Watches } from '../engine/watches.js';
import type { Journal } from '../journal/journal.js';
import { ABSENT, type Keyspace } from '../keyspace/keyspace.js';

/** What a write may need beside its own bytes: a record, a scope, an object and a part of the table. */
const WRITE_MARGIN_BYTES = 128 * 1024;

/** The engine's part. */
interface Scene {
  readonly keyspace: Keyspace;
  readonly nowMs: number;
  readonly waiters: Waiters;
  readonly watches: Watches;
}

/** The one place that every write passes through. Eviction, snapshots, the journal, WATCH and waiters hear of it here. */
export class Writes {
  /** Set once the stored data has been played. */
  journal: Journal | undefined = undefined;
  readonly #scene: Scene;
  /** Where somebody waits, and there has been a write. They are served when the command, or its batch, is over. */
  readonly #ready: Address[] = [];

  constructor(scene: Scene) {
    this.#scene = scene;
  }

  readonly exists = (address: Address): boolean =>
    this.#scene.keyspace.find(address, this.#scene.nowMs) !== ABSENT;

  /** Quick, since the buffer that a request lies in is at least as long as its fields. */
  mayLackRoom({ bytes }: Request): boolean {
    return !this.#scene.keyspace.room.has(bytes.length + WRITE_MARGIN_BYTES);
  }

  /** Evicts, if that is allowed and can help. If there is still no room, the command is refused when it asks for some. */
  makeRoom(dataBytes: number): void {
    const { keyspace, nowMs } = this.#scene;
    const { room } = keyspace;
    const bytes = dataBytes + Math.min(WRITE_MARGIN_BYTES, room.maxBytes / 16);
    if (room.has(bytes)) return;
    keyspace.reclaim(nowMs);
    if (bytes + room.preciousBytes > room.maxBytes) return;
    while (!room.has(bytes)) {
      const address = keyspace.evict(nowMs);
      if (address === undefined) return;
      this.journal?.next().delete(address);
    }
  }

  before(request: Request): void {
    const { keyspace, nowMs } = this.#scene;
    if (!keyspace.isCapturing) return;
    const { keySlot, lastKeySlot, keyStep } = request;
    for (let slot = KEY_SLOT; slot <= lastKeySlot; slot += keyStep)
      keyspace.beforeChange(request.at(slot), nowMs);
    request.at(keySlot);
  }

  after(request: Request, hasChanged: boolean): void {
    const { waiters, watches } = this.#scene;
    if (!hasChanged) this.noteLapses();
    else if (request.command.replays) this.journal?.next().command(request);
    else this.record(request);
    if (waiters.isEmpty && watches.isEmpty) return;
    for (let slot = KEY_SLOT; slot <= request.lastKeySlot; slot += request.keyStep) {
      if (waiters.countAt(request.at(slot)) > 0) this.#ready.push(copyAddress(request));
      if (hasChanged) watches.touch(request, this.exists);
    }
  }

  record(address: Address): void {
    const { keyspace, nowMs, watches } = this.#scene;
    watches.touch(address, this.exists);
    const recorder = this.journal?.next();
    if (recorder === undefined) return;
    const entry = keyspace.find(address, nowMs);
    if (entry === ABSENT) return recorder.delete(address);
    const parts = recorder.put(keyspace, entry);
    for (let part = parts?.next(); part !== undefined && !part.done; part = parts!.next())
      recorder.part(address, part.value);
  }

  /** One that is served may write, and so make another ready. */
  wakeReady(): void {
    if (this.#ready.length === 0) return;
    for (const address of this.#ready) this.#scene.waiters.wake(address);
    this.#ready.length = 0;
  }

  /** Stores the time when something has run out, so that a clock that is set back cannot revive it. */
  noteLapses(): void {
    const { keyspace } = this.#scene;
    if (!keyspace.hasLapses) return;
    keyspace.hasLapses = false;
    if (this.journal?.failure === undefined) this.journal?.next().stamp();
  }
}
