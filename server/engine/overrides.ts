import { getHeapStatistics } from 'node:v8';
import { SiderError } from '../../protocol/errors.js';
import { EVERY_KEY, formsOf, limiterPrefixEnd } from '../../protocol/rules/limit/key-forms.js';
import { equalsBytes } from '../../protocol/wire/labels.js';
import type { Address } from '../../protocol/wire/request.js';
import type { Override } from './override.js';

export const MAX_OVERRIDES = 10_000;
/** A small heap holds fewer. */
const MAX_HEAP_BYTES = getHeapStatistics().heap_size_limit / 64;

const EVERY_KEY_BYTES = Buffer.from(EVERY_KEY);

/** One form of an override's key. The names have one character for each byte. */
interface Slot {
  readonly scope: string;
  readonly key: string;
  readonly override: Override;
}

/** FNV-1a, cut to a small integer. Only operators choose what goes into the table, so it needs no secret. */
function hashOn(seed: number, bytes: Uint8Array, start: number, end: number): number {
  let hash = seed;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193) & 0x3fffffff;
  return hash;
}

function hashOfScope(scope: Uint8Array, start = 0, end = scope.length): number {
  return hashOn(end - start + 1, scope, start, end);
}

function hashesOf(scope: Buffer, key: Buffer): [limiter: number, key: number] {
  const seed = hashOfScope(scope);
  return [hashOn(seed, key, 0, limiterPrefixEnd(key, 0, key.length)), hashOn(seed, key, 0, key.length)];
}

/**
 * All of a server's overrides. Every take looks here, so a lookup builds no string. It ends at once if there are no
 * overrides, and after the limiter's name if that limiter has none.
 */
export class Overrides {
  readonly #all = new Set<Override>();
  /** By the hash of a scope and a limiter's name, how many overrides there are. */
  readonly #limiters = new Map<number, number>();
  /** By the hash of a scope and a key. */
  readonly #slots = new Map<number, Slot[]>();
  readonly #onChange: (override: Override) => void;
  #heapBytes = 0;
  #firstEndsMs = Infinity;

  /** `onChange` is called for each override that is added or removed. */
  constructor(onChange: (override: Override) => void = () => {}) {
    this.#onChange = onChange;
  }

  /** It includes those that have ended since the last `prune`. */
  get all(): Override[] {
    return [...this.#all];
  }

  /** Returns the override of the key, or else that of its limiter. */
  find(address: Address, nowMs: number): Override | undefined {
    if (this.#all.size === 0) return undefined;
    const { bytes, keyStart, keyEnd } = address;
    const prefixEnd = limiterPrefixEnd(bytes, keyStart, keyEnd);
    const seed = hashOfScope(address.scopeBytes, address.scopeStart, address.scopeEnd);
    const limiter = hashOn(seed, bytes, keyStart, prefixEnd);
    if (!this.#limiters.has(limiter)) return undefined;
    return (
      this.#match(hashOn(limiter, bytes, prefixEnd, keyEnd), address, keyEnd, '', nowMs) ??
      this.#match(hashOn(limiter, EVERY_KEY_BYTES, 0, 1), address, prefixEnd, EVERY_KEY, nowMs)
    );
  }

  /** Returns the overrides that were set for this key, in any of its forms. */
  at(scope: Buffer, key: Buffer): Override[] {
    const found = formsOf(key).flatMap((form) =>
      (this.#slots.get(hashesOf(scope, form)[1]) ?? []).filter(
        (slot) => slot.key === form.toString('latin1') && slot.override.scope.equals(scope),
      ),
    );
    return [...new Set(found.map(({ override }) => override))];
  }

  /** Throws if there is no room for one more. */
  checkRoom(): void {
    if (this.#all.size < MAX_OVERRIDES && this.#heapBytes < MAX_HEAP_BYTES) return;
    throw new SiderError('TOO_MANY', `the server holds at most ${this.#all.size} overrides; lift some first`);
  }

  /** Replaces the overrides of the same key. */
  add(override: Override): void {
    const { scope, key } = override;
    for (const old of this.at(scope, key)) this.remove(old);
    for (const form of formsOf(key)) {
      const [, hash] = hashesOf(scope, form);
      const slot = { scope: scope.toString('latin1'), key: form.toString('latin1'), override };
      this.#slots.set(hash, (this.#slots.get(hash) ?? []).concat(slot));
    }
    this.#all.add(override);
    this.#firstEndsMs = Math.min(this.#firstEndsMs, override.endsMs);
    this.#count(override, 1);
  }

  remove(override: Override): void {
    if (!this.#all.delete(override)) return;
    for (const form of formsOf(override.key)) {
      const [, hash] = hashesOf(override.scope, form);
      const others = this.#slots.get(hash)?.filter((slot) => slot.override !== override) ?? [];
      if (others.length === 0) this.#slots.delete(hash);
      else this.#slots.set(hash, others);
    }
    this.#count(override, -1);
  }

  /** Returns the overrides of one scope, or all. */
  inScope(scope: Buffer | undefined): Override[] {
    return this.all.filter((override) => scope?.equals(override.scope) ?? true);
  }

  /** Removes the overrides that have ended, and returns them. */
  prune(nowMs: number): Override[] {
    if (nowMs < this.#firstEndsMs) return [];
    const ended = this.all.filter(({ endsMs }) => endsMs <= nowMs);
    for (const override of ended) this.remove(override);
    this.#firstEndsMs = this.all.reduce((firstMs, { endsMs }) => Math.min(firstMs, endsMs), Infinity);
    return ended;
  }

  /** Looks for the address's key up to `end`, followed by `suffix`. */
  #match(hash: number, address: Address, end: number, suffix: string, nowMs: number): Override | undefined {
    const slots = this.#slots.get(hash);
    if (slots === undefined) return undefined;
    const { bytes, keyStart } = address;
    for (const { scope, key, override } of slots) {
      if (override.endsMs <= nowMs || key.length !== end - keyStart + suffix.length || !key.endsWith(suffix))
        continue;
      let at = keyStart;
      while (at < end && bytes[at] === key.charCodeAt(at - keyStart)) at++;
      if (at === end && equalsBytes(scope, address.scopeBytes, address.scopeStart, address.scopeEnd))
        return override;
    }
    return undefined;
  }

  #count(override: Override, change: 1 | -1): void {
    const [limiter] = hashesOf(override.scope, override.key);
    const count = (this.#limiters.get(limiter) ?? 0) + change;
    if (count === 0) this.#limiters.delete(limiter);
    else this.#limiters.set(limiter, count);
    this.#heapBytes += change * override.heapBytes;
    this.#onChange(override);
  }
}
