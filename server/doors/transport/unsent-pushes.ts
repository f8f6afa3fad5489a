import { runInBackground } from './background.js';

const MAX_UNSENT_BYTES = 8 * 1024 * 1024;

interface Receiver {
  sendNow(): void;
}

/**
 * The pushes that were made recently, to any connection. One command can push to thousands of connections, so a
 * pipeline could fill the clients' memory before a single subscriber had been given anything to read.
 */
class UnsentPushes {
  readonly #receivers = new Set<Receiver>();
  #bytes = 0;
  #hasShared = false;

  /** Whether they must be sent before any more are made. */
  get areTooMany(): boolean {
    return this.#bytes > MAX_UNSENT_BYTES;
  }

  /** `bytes` is the memory that the push has newly taken. */
  add(receiver: Receiver, bytes: number, isShared: boolean): void {
    // By the time that this task runs, the receivers have had their turn to send.
    if (this.#receivers.size === 0) runInBackground(() => this.#clear());
    this.#receivers.add(receiver);
    this.#bytes += bytes;
    this.#hasShared ||= isShared;
  }

  /** Returns whether a large message has been pushed since this was last called. */
  takeHasShared(): boolean {
    const hasShared = this.#hasShared;
    this.#hasShared = false;
    return hasShared;
  }

  send(): void {
    const receivers = [...this.#receivers];
    this.#clear();
    for (const receiver of receivers) receiver.sendNow();
  }

  #clear(): void {
    this.#receivers.clear();
    this.#bytes = 0;
  }
}

export const unsentPushes = new UnsentPushes();
