import type { ClientSettings } from './settings.js';

/**
 * The servers that a client was given, and which one to dial. It moves only between nodes that share one engine: two
 * servers with data of their own could each grant the same lock.
 */
export class ServerPool {
  readonly #all: readonly ClientSettings[];
  #current = 0;
  /** The last that it has used. At first that is the first, which alone may be a server that shares with none. */
  #lastAccepted = 0;
  #engineId: string | undefined = undefined;

  constructor(all: readonly ClientSettings[]) {
    this.#all = all;
  }

  get size(): number {
    return this.#all.length;
  }

  get current(): ClientSettings {
    return this.#all[this.#current]!;
  }

  selectNext(): void {
    this.#current = (this.#current + 1) % this.size;
  }

  /** Throws unless the one that has been dialled will do. Its id is empty if it holds its own data. */
  accept(engineId: string): void {
    const isSameEngine = engineId !== '' && engineId === (this.#engineId ?? engineId);
    if (this.#current !== this.#lastAccepted && !isSameEngine) {
      throw new Error(
        `it does not share its data with ${this.#all[this.#lastAccepted]!.endpoint.name}, so the client will not move there`,
      );
    }
    this.#lastAccepted = this.#current;
    this.#engineId = engineId;
  }
}
