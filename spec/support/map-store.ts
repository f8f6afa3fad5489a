/** A `LimitStore` that yields to the event loop in each call, so that callers really race. It never expires a key. */
export class MapStore {
  entries = new Map();
  calls = 0;
  /** Runs first in each call. A test replaces it to make the store fail or hang. */
  before = () => new Promise(setImmediate);

  async get(key) {
    this.calls++;
    await this.before();
    return this.entries.get(key);
  }

  async compareAndSet(key, version, value, ttlMs) {
    this.calls++;
    await this.before();
    if (this.entries.get(key)?.version !== version) return false;
    this.entries.set(key, { value: new Uint8Array(value), version: (version ?? 0) + 1, ttlMs });
    return true;
  }
}
