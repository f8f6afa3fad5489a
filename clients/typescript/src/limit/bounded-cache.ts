const MAX_ENTRIES = 1024;
const MAX_KEY_LENGTH = 256;

/** Remembers what is costly to derive from a short string. When it is full, it starts again. */
export class BoundedCache<Value> {
  readonly #entries = new Map<string, Value>();

  get(key: string): Value | undefined {
    return this.#entries.get(key);
  }

  set(key: string, value: Value): Value {
    if (this.#entries.size === MAX_ENTRIES) this.#entries.clear();
    if (key.length <= MAX_KEY_LENGTH) this.#entries.set(key, value);
    return value;
  }
}
