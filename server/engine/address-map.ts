import { checksum } from '../../protocol/checksum.js';
import type { Address } from '../../protocol/request.js';

/** A power of two. */
const BUCKETS = 4096;

function nameOf({ bytes, scopeStart, scopeEnd, keyStart, keyEnd }: Address): string {
  const scope = bytes.toString('latin1', scopeStart, scopeEnd);
  return `${scope.length}:${scope}${bytes.toString('latin1', keyStart, keyEnd)}`;
}

function bucketOf({ bytes, keyStart, keyEnd }: Address): number {
  return checksum(bytes, keyStart, keyEnd) & (BUCKETS - 1);
}

/** A map for the few addresses that somebody is watching. A miss seldom builds a string, so every write can ask. */
export class AddressMap<Value> {
  readonly #values = new Map<string, Value>();
  readonly #bucketSizes = new Uint32Array(BUCKETS);

  get(address: Address): Value | undefined {
    if (this.#values.size === 0 || this.#bucketSizes[bucketOf(address)] === 0) return undefined;
    return this.#values.get(nameOf(address));
  }

  /** The address must have no value yet. */
  add(address: Address, value: Value): Value {
    this.#values.set(nameOf(address), value);
    this.#bucketSizes[bucketOf(address)]!++;
    return value;
  }

  delete(address: Address): void {
    if (this.#values.delete(nameOf(address))) this.#bucketSizes[bucketOf(address)]!--;
  }
}
