import { SiderError } from '../../../protocol/errors.js';
import { MORE_HEAP } from '../../../protocol/wire/reply-bounds.js';
import type { ClientInfo } from './client-info.js';
import type { SharedMemory } from './shared-bytes.js';

/**
 * How full the clients' share of the heap may be for each thing to be granted. Waits are refused first, so that they
 * cannot keep a reader from connecting. A socket over the limit is kept only to be told why it is refused.
 */
const GRANTED_UP_TO = { wait: 0.75, connection: 0.85, socket: 0.92 };
/** Closing frees a little more than it must, so that the next byte does not trigger it again. */
const FREED_DOWN_TO = 0.9;

export interface ClientMemoryLimits {
  /** The most that all buffers, waits and subscriptions may take, on the heap or outside it. */
  readonly maxClientMemory: number;
  /** The share of the V8 heap for connections and all that they hold. */
  readonly maxClientHeap: number;
  /** What an idle connection takes of that share. */
  readonly connectionHeapBytes: number;
}

/** Counts the memory of all connections, and keeps it within the limits. */
export class ClientMemory implements SharedMemory {
  sharedBytes = 0;
  heapBytes = 0;
  readonly limits: ClientMemoryLimits;
  readonly #clients: ReadonlySet<ClientInfo>;
  readonly #warn: (client: ClientInfo, cause: string) => void;
  #ownBytes = 0;

  constructor(
    limits: ClientMemoryLimits,
    clients: ReadonlySet<ClientInfo>,
    warn: (client: ClientInfo, cause: string) => void,
  ) {
    this.limits = limits;
    this.#clients = clients;
    this.#warn = warn;
  }

  get usedBytes(): number {
    return this.#ownBytes + this.sharedBytes;
  }

  hasHeapFor(kind: keyof typeof GRANTED_UP_TO, bytes = 0): boolean {
    return this.heapBytes + bytes <= GRANTED_UP_TO[kind] * this.limits.maxClientHeap;
  }

  /** Throws unless a connection may hold this much more on the heap, as a wait, a subscription or a queued command. */
  checkHeap(bytes: number): void {
    if (!this.hasHeapFor('wait', bytes)) throw this.heapIsFull('TOO_MANY');
  }

  heapIsFull(code: 'TOO_MANY' | 'TOO_MANY_CLIENTS'): SiderError {
    const share = `their share of the V8 heap, ${this.limits.maxClientHeap} bytes`;
    const advice = `"sider clients" shows who holds it; to allow more, ${MORE_HEAP}`;
    return new SiderError(code, `connections and what they wait for fill ${share}; ${advice}`);
  }

  measure(client: ClientInfo): void {
    const { connection, waitBytes } = client;
    const isOpen = !client.socket.destroyed;
    if (!isOpen) connection.trim();
    const heapBytes = isOpen ? connection.heapBytes + waitBytes : 0;
    const ownBytes = isOpen ? connection.bufferedBytes + heapBytes : 0;
    this.#ownBytes += ownBytes - client.ownBytes;
    this.heapBytes += heapBytes - client.heapBytes;
    client.ownBytes = ownBytes;
    client.heapBytes = heapBytes;
  }

  /** Call this whenever a client's memory may have grown. Past a limit, the clients that hold the most are closed. */
  update(client: ClientInfo): void {
    this.measure(client);
    const { maxClientMemory, maxClientHeap } = this.limits;
    if (this.usedBytes <= maxClientMemory && this.heapBytes <= maxClientHeap) return;
    this.#trimAll();
    if (this.usedBytes > maxClientMemory)
      this.#closeLargest('memoryBytes', '--max-client-memory', () => this.usedBytes / maxClientMemory);
    if (this.heapBytes > maxClientHeap)
      this.#closeLargest('heapBytes', 'their share of the V8 heap', () => this.heapBytes / maxClientHeap);
  }

  readonly hasRoomFor = (bytes: number): boolean => {
    if (this.usedBytes + bytes > this.limits.maxClientMemory) this.#trimAll();
    return this.usedBytes + bytes <= this.limits.maxClientMemory;
  };

  #trimAll(): void {
    for (const client of this.#clients) {
      client.connection.trim();
      this.measure(client);
    }
  }

  #closeLargest(size: 'memoryBytes' | 'heapBytes', limit: string, fullness: () => number): void {
    for (const client of [...this.#clients].sort((a, b) => b[size] - a[size])) {
      if (fullness() <= FREED_DOWN_TO || client[size] === 0) return;
      this.#warn(client, `it holds ${client[size]} bytes, the most of clients that together pass ${limit}`);
      client.socket.destroy();
      this.measure(client);
    }
  }
}
