import { type Address, idOf } from '../../protocol/wire/request.js';
import { hashBytes } from '../keyspace/siphash.js';

/** A power of two. */
const BUCKETS = 4096;

function bucketOf({ bytes, keyStart, keyEnd }: Address): number {
  return hashBytes(bytes, keyStart, keyEnd, 0, 0) & (BUCKETS - 1);
}

/**
 * A map for the few addresses that have waiters or subscribers. It counts its keys by hash bucket, so most misses
 * build no string, and every write can afford a lookup.
 */
export class AddressMap<Value> {
  readonly #values = new Map<string, Value>();
  readonly #bucketSizes = new Uint32Array(BUCKETS);

  get size(): number {
    return this.#values.size;
  }

  get(address: Address): Value | undefined {
    if (this.#values.size === 0 || this.#bucketSizes[bucketOf(address)] === 0) return undefined;
    return this.#values.get(idOf(address));
  }

  values(): Iterable<Value> {
    return this.#values.values();
  }

  /** The address must have no value yet. */
  add(address: Address, value: Value): Value {
    this.#values.set(idOf(address), value);
    this.#bucketSizes[bucketOf(address)]!++;
    return value;
  }

  delete(address: Address): void {
    if (this.#values.delete(idOf(address))) this.#bucketSizes[bucketOf(address)]!--;
  }
}
