import type { PubSub } from '../redis/pubsub.js';

export interface KeyWaiter {
  /** Whether it removes the value that it finds, as a pop does and XREAD does not. */
  readonly consumes: boolean;
  wake(): void;
}

/** This node's requests that wait for a queue or a stream, by key and in order of arrival. */
export class KeyWaiters {
  readonly #pubsub: PubSub;
  readonly #byKey = new Map<string, Set<KeyWaiter>>();

  constructor(pubsub: PubSub) {
    this.#pubsub = pubsub;
  }

  has(key: string): boolean {
    return this.#byKey.has(key);
  }

  add(keys: readonly string[], waiter: KeyWaiter): void {
    for (const key of keys) this.#byKey.set(key, (this.#byKey.get(key) ?? new Set()).add(waiter));
  }

  remove(keys: readonly string[], waiter: KeyWaiter): void {
    for (const key of keys) {
      const waiters = this.#byKey.get(key);
      if (waiters?.delete(waiter) && waiters.size === 0) this.#byKey.delete(key);
    }
  }

  /** Wakes every reader, but only the first consumer, so that values go to consumers in order. */
  wake(key: string): void {
    let hasWokenConsumer = false;
    for (const waiter of [...(this.#byKey.get(key) ?? [])]) {
      if (waiter.consumes && hasWokenConsumer) continue;
      hasWokenConsumer ||= waiter.consumes;
      waiter.wake();
    }
  }

  wakeOnEveryNode(key: string): void {
    this.#pubsub.notify(key);
    this.wake(key);
  }

  keys(): Iterable<string> {
    return this.#byKey.keys();
  }
}
