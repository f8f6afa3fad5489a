/** How many keys of each kind are rechecked in one poll, as a rule, and after notices may have been missed. */
const [KEYS_PER_POLL, KEYS_PER_CATCH_UP] = [50, 5000];

/** Entries whose changes this node's clients wait for. */
export interface Watched {
  /** A live view, in which added keys come last. */
  keys(): Iterable<string>;
  recheck(key: string): void;
}

/**
 * Rechecks the watched entries in turn, in case a notice was lost. Each poll takes a fixed number of them, so that idle
 * entries cost the same however many there are.
 */
export class Rechecks {
  readonly #watched: Watched;
  #round: Iterator<string> | undefined = undefined;
  /** How many keys the catch-up has still to visit. */
  #behind = 0;

  constructor(watched: Watched) {
    this.#watched = watched;
  }

  /** Starts a quick round over all the keys. */
  catchUp(): void {
    this.#round = undefined;
    this.#behind = [...this.#watched.keys()].length;
    this.poll();
  }

  poll(): void {
    const count = Math.max(Math.min(this.#behind, KEYS_PER_CATCH_UP), KEYS_PER_POLL);
    const round = (this.#round ??= this.#watched.keys()[Symbol.iterator]());
    const keys: string[] = [];
    while (keys.length < count && this.#round !== undefined) {
      const next = round.next();
      if (next.done === true) this.#round = undefined;
      else keys.push(next.value);
    }
    this.#behind = Math.max(this.#behind - count, 0);
    for (const key of keys) this.#watched.recheck(key);
  }
}
