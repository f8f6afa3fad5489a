const MIN_DELETES_PER_COPY = 512;

/**
 * A map whose entries come and go within milliseconds.
 *
 * V8 rehashes a `Map` after many deletes, and leaves the old table pointing to the new one. Once one such table is in the old
 * generation of the heap, every later one survives too, with all that it has held. Copying the map ends that chain.
 */
export class ChurnMap<Key, Value> {
  #map = new Map<Key, Value>();
  #deletes = 0;

  get size(): number {
    return this.#map.size;
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): void {
    this.#map.delete(key);
    if (++this.#deletes < MIN_DELETES_PER_COPY + 4 * this.#map.size) return;
    const copy = new Map<Key, Value>();
    this.#map.forEach((value, each) => copy.set(each, value));
    [this.#map, this.#deletes] = [copy, 0];
  }

  /** Returns a snapshot. */
  values(): Value[] {
    return [...this.#map.values()];
  }
}
