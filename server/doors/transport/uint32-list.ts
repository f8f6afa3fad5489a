const NO_VALUES = new Uint32Array(0);
const MIN_LENGTH = 16;

/** A growing list of numbers that lies outside the V8 heap, since each connection's may hold many thousands. */
export class Uint32List {
  length = 0;
  #values = NO_VALUES;

  get bufferedBytes(): number {
    return this.#values.byteLength;
  }

  /** A view, which is valid until the list changes. */
  get values(): Uint32Array {
    return this.#values.subarray(0, this.length);
  }

  push(value: number): void {
    if (this.length === this.#values.length) {
      const grown = new Uint32Array(Math.max(2 * this.length, MIN_LENGTH));
      grown.set(this.#values);
      this.#values = grown;
    }
    this.#values[this.length++] = value;
  }

  /** Frees the memory of an empty list. */
  trim(): void {
    if (this.length === 0) this.#values = NO_VALUES;
  }
}
