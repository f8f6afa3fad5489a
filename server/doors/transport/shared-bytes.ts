/** From this size on, a message is kept once for all its subscribers. A smaller one is cheaper to copy. */
export const SHARED_FROM_BYTES = 2048;

/** Counts the memory of the shared bytes that some connection has yet to send. */
export interface SharedMemory {
  sharedBytes: number;
}

/** Bytes that several connections send from one copy, which counts as client memory once. */
export class SharedBytes {
  readonly bytes: Buffer;
  #holders = 0;

  /** Nothing may change `bytes` afterwards. */
  constructor(bytes: Buffer) {
    this.bytes = bytes;
  }

  get isHeld(): boolean {
    return this.#holders > 0;
  }

  hold(memory: SharedMemory): void {
    if (this.#holders++ === 0) memory.sharedBytes += this.bytes.length;
  }

  release(memory: SharedMemory): void {
    if (--this.#holders === 0) memory.sharedBytes -= this.bytes.length;
  }
}
