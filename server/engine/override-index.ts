import { LIMIT_SHOW } from '../../protocol/commands/index.js';
import { formsOf, isWholeLimiter, limiterPrefixEnd } from '../../protocol/rules/limit/key-forms.js';
import { int32At } from '../../protocol/wire/bytes.js';
import { equalsBytes, labelAt } from '../../protocol/wire/labels.js';
import { type Address, requestFor } from '../../protocol/wire/request.js';
import type { EntryType } from '../keyspace/entry-type.js';
import { ABSENT, Keyspace } from '../keyspace/keyspace.js';
import { FIRST_ENTRY_TYPE } from '../keyspace/records.js';
import { OverrideQuota } from './override-quota.js';
import { MAX_OVERRIDDEN_NAME_BYTES, type Override } from './override.js';

const FILTER_BITS_LOG2 = 16;
/** What the keys that start with a byte may have. */
const [OWN, WHOLE] = [1, 2];
/** The index never looks at its entries' type, and they are never stored. */
const QUOTA_TYPE: EntryType = { id: 0, name: 'quota', redisName: 'quota', tag: FIRST_ENTRY_TYPE };

/** Reads only the key's length, its middle and its end, where ids, addresses and hashes differ. */
function filterBitOf(bytes: Uint8Array, start: number, end: number): number {
  const length = end - start;
  if (length < 4) return length;
  const middle = Math.imul(int32At(bytes, start + ((length - 4) >> 1)) + length, 0x85ebca6b);
  return Math.imul(int32At(bytes, end - 4) ^ (middle >>> 7), 0x9e3779b1) >>> (32 - FILTER_BITS_LOG2);
}

/** Returns a whole limiter's scope and its name with the colon, with one character for each byte. */
function namesOf({ scope, key }: Override): [scope: string, prefix: string] {
  return [scope.toString('latin1'), key.toString('latin1', 0, key.length - 1)];
}

/**
 * Finds the quota that overrides a take. Every take looks here, and what costs is each read of memory that is not in the
 * CPU's cache. So its first byte rules out most other limiters, a Bloom filter most other keys, and the rest are in a keyspace of their own, in
 * which a key lies beside its deadline and its quota.
 */
export class OverrideIndex {
  /** These two keep the bits of overrides that were removed. */
  readonly #keyFilter = new Int32Array(2 ** FILTER_BITS_LOG2 / 32);
  readonly #byFirstByte = new Uint8Array(256);
  readonly #keys = new Keyspace();
  readonly #wholeByScope = new Map<string, Map<string, Override>>();
  /** What the last lookups found, since the next tend to find the same. An empty prefix matches nothing. */
  #lastQuota: OverrideQuota | undefined = undefined;
  #lastScope = '';
  #lastPrefix = '';
  #lastWhole: Override | undefined = undefined;

  /** Returns the quota of the key's override, or else that of its limiter's. */
  find(address: Address, nowMs: number): OverrideQuota | undefined {
    const { bytes, keyStart, keyEnd } = address;
    const kinds = this.#byFirstByte[keyEnd === keyStart ? 0 : bytes[keyStart]!]!;
    if (kinds === 0) return undefined;
    const bit = filterBitOf(bytes, keyStart, keyEnd);
    const own = this.#keyFilter[bit >>> 5]! & (1 << bit) ? this.#findOwn(address, nowMs) : undefined;
    if (own !== undefined || kinds === OWN) return own;
    const whole = this.#findWhole(address);
    return whole !== undefined && whole.endsMs > nowMs ? whole.quota : undefined;
  }

  /** No form of its key may have an override yet. */
  add(override: Override): void {
    const { scope, key, quotaText, endsMs } = override;
    this.#lastPrefix = '';
    this.#byFirstByte[key[0] ?? 0]! |= isWholeLimiter(key) ? WHOLE : OWN;
    if (isWholeLimiter(key)) {
      const [scopeName, prefix] = namesOf(override);
      const limiters = this.#wholeByScope.get(scopeName) ?? new Map<string, Override>();
      this.#wholeByScope.set(scopeName, limiters.set(prefix, override));

      return;
    }
    const text = Buffer.from(quotaText, 'latin1');
    for (const form of formsOf(key)) {
      const bit = filterBitOf(form, 0, form.length);
      this.#keyFilter[bit >>> 5]! |= 1 << bit;
      const entry = this.#keys.putBytes(QUOTA_TYPE, addressOf(scope, form), ABSENT, text, 0, text.length);
      this.#keys.setDeadline(entry, endsMs);
    }
  }

  remove(override: Override): void {
    this.#lastPrefix = '';
    if (isWholeLimiter(override.key)) {
      const [scopeName, prefix] = namesOf(override);
      return void this.#wholeByScope.get(scopeName)?.delete(prefix);
    }
    for (const form of formsOf(override.key)) {
      const entry = this.#keys.find(addressOf(override.scope, form), 0);
      if (entry !== ABSENT) this.#keys.remove(entry);
    }
  }

  #findOwn(address: Address, nowMs: number): OverrideQuota | undefined {
    const keys = this.#keys;
    const entry = keys.find(address, nowMs);
    if (entry === ABSENT) return undefined;
    const bytes = keys.valueBytes(entry);
    const start = keys.valueStart(entry);
    const last = this.#lastQuota;
    const end = start + keys.valueLength(entry);
    if (last !== undefined && equalsBytes(last.text, bytes, start, end)) return last;
    return (this.#lastQuota = OverrideQuota.of(labelAt(bytes, start, end)));
  }

  #findWhole({ scopeBytes, scopeStart, scopeEnd, bytes, keyStart, keyEnd }: Address): Override | undefined {
    const lastEnd = keyStart + this.#lastPrefix.length;
    const isSamePrefix =
      lastEnd > keyStart && lastEnd <= keyEnd && equalsBytes(this.#lastPrefix, bytes, keyStart, lastEnd);
    if (isSamePrefix && equalsBytes(this.#lastScope, scopeBytes, scopeStart, scopeEnd))
      return this.#lastWhole;
    const prefixEnd = limiterPrefixEnd(bytes, keyStart, keyEnd);
    if (Math.max(scopeEnd - scopeStart, prefixEnd - keyStart) > MAX_OVERRIDDEN_NAME_BYTES) return undefined;
    this.#lastScope = labelAt(scopeBytes, scopeStart, scopeEnd);
    this.#lastPrefix = labelAt(bytes, keyStart, prefixEnd);
    return (this.#lastWhole = this.#wholeByScope.get(this.#lastScope)?.get(this.#lastPrefix));
  }
}

/** It is a `Request`, like the address of a take, so that V8 compiles the keyspace for one kind of object. */
function addressOf(scope: Buffer, key: Buffer): Address {
  return requestFor(LIMIT_SHOW, scope, key);
}
