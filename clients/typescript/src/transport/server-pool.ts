import type { ClientSettings } from './settings.js';

/**
 * The servers that a client was given, and which one to connect to next. The client fails over only between
 * nodes that share one engine, because two servers with separate data could each grant the same lock.
 */
export class ServerPool {
  readonly #all: readonly ClientSettings[];
  #current = 0;
  /**
   * The index of the server that was last accepted. It starts at 0, so only the first server in the list may
   * be one that shares its data with no other.
   */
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

  get engineId(): string {
    return this.#engineId ?? '';
  }

  selectNext(): void {
    this.#current = (this.#current + 1) % this.size;
  }

  /**
   * Accepts the current server, or throws if failing over to it is unsafe. `engineId` is empty for a server
   * that holds its own data.
   */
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
