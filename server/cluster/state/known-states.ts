import { getHeapStatistics } from 'node:v8';
import type { Address } from '../../../protocol/wire/request.js';
import { Keyspace } from '../../keyspace/keyspace.js';
import type { KeyContent } from '../redis/scripts.js';
import type { Attempt } from './attempt.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { type CachedState, contentOf, StateCache } from './state-cache.js';
import type { StateHeader } from './stored-state.js';

/** When the decoded entries take this much, all are dropped, and each is decoded again when it is next used. */
const MAX_DECODED_BYTES = Math.min(64 * 1024 * 1024, getHeapStatistics().heap_size_limit / 32);
const NOT_DECODED = -1;

interface KnownState extends CachedState {
  readonly header: StateHeader;
  /** The entry's time when it was last used, which a read moves on without a write. */
  readonly nowMs: number;
  /** The number of the keyspace that holds it in decoded form. */
  generation: number;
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

  /** Loads what the entry probably holds into the sandbox. Returns that state, which is empty for an absent key. */
  loadGuess(key: string, address: Address, nowMs: number): string {
    const known = this.#cache.get(key, nowMs);
    if (known?.generation !== this.generation) {
      this.load(address, contentOf(known?.text ?? ''), nowMs);
      return known?.text ?? '';
    }
    // The attempt changes the entry in place, and only `remember` says that Redis has those changes too.
    known.generation = NOT_DECODED;
    this.#sandbox.resume(address, known.header, Math.max(nowMs, known.nowMs), this.#keyspace);
    return known.text;
  }

  /** Loads what Redis has said that the entry holds. */
  load(address: Address, content: KeyContent, nowMs: number): void {
    this.#sandbox.load(address, content, nowMs, this.#keyspace);
  }

  /** Redis has confirmed the attempt, which ran on the keyspace of that generation. `text` is what the key now holds. */
  remember(
    key: string,
    text: string,
    { after: header, nowMs, isReusable }: Attempt,
    generation: number,
  ): void {
    if (header === undefined || text === '') return this.#cache.delete(key);
    const { deadlineMs } = header;
    this.#cache.set(key, {
      text,
      deadlineMs,
      header,
      nowMs,
      generation: isReusable ? generation : NOT_DECODED,
    });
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
