import type { Settings } from './settings.js';

/**
 * The servers that a client was given, and which one to dial. It moves only between nodes that share one engine: two
 * servers with data of their own could each grant the same lock.
 */
export class Nodes {
  readonly #all: readonly Settings[];
  #current = 0;
  /** The last that it has used. At first that is the first, which alone may be a server that shares with none. */
  #home = 0;
  #engineId: string | undefined = undefined;

  constructor(all: readonly Settings[]) {
    this.#all = all;
  }

  get size(): number {
    return this.#all.length;
  }

  get current(): Settings {
    return this.#all[this.#current]!;
  }

  moveOn(): void {
    this.#current = (this.#current + 1) % this.size;
  }

  /** Throws unless the one that has been dialled will do. Its id is empty if it holds its own data. */
  admit(engineId: string): void {
    const isSameEngine = engineId !== '' && engineId === (this.#engineId ?? engineId);
    if (this.#current !== this.#home && !isSameEngine) {
      throw new Error(
        `it does not share its data with ${this.#all[this.#home]!.endpoint.name}, so the client will not move there`,
      );
    }
    this.#home = this.#current;
    this.#engineId = engineId;
  }
}
