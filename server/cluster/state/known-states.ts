import { getHeapStatistics } from 'node:v8';
import type { Address } from '../../../protocol/wire/request.js';
import type { EntryType } from '../../keyspace/entry-type.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import type { KeyContent } from '../redis/scripts.js';
import type { Attempt } from './attempt.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { type CachedState, contentOf, StateCache } from './state-cache.js';
import type { StateHeader, Ticket } from './stored-state.js';

/** When the decoded entries take this much, all are dropped, and each is decoded again when it is next used. */
const MAX_DECODED_BYTES = Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 32);
const NOT_DECODED = -1;

const NO_TICKETS: Ticket[] = [];

/** It is changed in place, because a new object for each write would outlive the young generation of the heap. */
export class KnownState implements CachedState, StateHeader {
  text: string;
  cacheGeneration = 0;
  format = 0;
  type: EntryType;
  nowMs = 0;
  deadlineMs = 0;
  tickets = NO_TICKETS;
  lastToken = 0;
  restoredMs: number | undefined = undefined;
  /** The entry's time when it was last used, which a read moves on without a write. */
  usedMs = 0;
  /** The number of the keyspace that holds it in decoded form. */
  generation = NOT_DECODED;

  constructor(text: string, type: EntryType) {
    this.text = text;
    this.type = type;
  }

  setHeader(header: StateHeader): void {
    this.format = header.format;
    this.type = header.type;
    this.nowMs = header.nowMs;
    this.deadlineMs = header.deadlineMs;
    this.tickets = header.tickets.length > 0 ? header.tickets : NO_TICKETS;
    this.lastToken = header.lastToken;
    this.restoredMs = header.restoredMs;
  }
}

/**
 * The states that this node has last seen, both as Redis has them and as entries of a keyspace. A command on an entry
 * that no other node has changed therefore decodes nothing.
 */
export class KnownStates {
  /** The number of the current keyspace. */
  generation = 0;
  readonly #sandbox: EntrySandbox;
  readonly #cache = new StateCache<KnownState>();
  #keyspace = new Keyspace();

  constructor(sandbox: EntrySandbox) {
    this.#sandbox = sandbox;
  }

  find(key: string): KnownState | undefined {
    return this.#cache.get(key);
  }

  /** Loads what the entry probably holds into the sandbox. Returns that state, which is empty for an absent key. */
  loadGuess(found: KnownState | undefined, address: Address, nowMs: number): string {
    const known = found !== undefined && found.deadlineMs > nowMs ? found : undefined;
    if (known?.generation !== this.generation) {
      this.load(address, contentOf(known?.text ?? ''), nowMs);
      return known?.text ?? '';
    }
    // The attempt changes the entry in place, and only `remember` says that Redis has those changes too.
    known.generation = NOT_DECODED;
    this.#sandbox.resume(address, known, Math.max(nowMs, known.usedMs), this.#keyspace);
    return known.text;
  }

  /** Loads what Redis has said that the entry holds. */
  load(address: Address, content: KeyContent, nowMs: number): void {
    this.#sandbox.load(address, content, nowMs, this.#keyspace);
  }

  /** Redis has confirmed the attempt, which ran on the keyspace of that generation. `text` is what the key now holds. This overwrites the attempt's `before`. */
  remember(
    key: string,
    found: KnownState | undefined,
    text: string,
    { after: header, nowMs, isReusable }: Attempt,
    generation: number,
  ): void {
    if (header === undefined || text === '') return this.#cache.delete(key);
    const known = found ?? new KnownState(text, header.type);
    known.setHeader(header);
    known.usedMs = nowMs;
    known.generation = isReusable ? generation : NOT_DECODED;
    this.#cache.set(key, known, text);
  }

  forget(key: string): void {
    this.#cache.delete(key);
  }

  /** Call it between attempts. */
  dropDecodedIfFull(): void {
    if (this.#keyspace.usedBytes + this.#keyspace.memory.objectBytes < MAX_DECODED_BYTES) return;
    this.#keyspace = new Keyspace();
    this.generation++;
  }
}
