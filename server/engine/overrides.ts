import { getHeapStatistics } from 'node:v8';
import { SiderError } from '../../protocol/errors.js';
import { EVERY_KEY, formsOf, limiterPrefixEnd } from '../../protocol/rules/limit/key-forms.js';
import { type Address, addressFrom, idOf, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { OverrideIndex } from './override-index.js';
import type { OverrideQuota } from './override-quota.js';
import type { Override } from './override.js';

export const MAX_OVERRIDES = 10_000;
/** A small heap holds fewer. */
const MAX_HEAP_BYTES = getHeapStatistics().heap_size_limit / 64;

function idsOf(scope: Buffer, key: Buffer): string[] {
  return formsOf(key).map((form) => idOf(addressFrom(scope, form)));
}

/** All of a server's overrides. */
export class Overrides {
  readonly #all = new Set<Override>();
  /** By the id of each form of its key. */
  readonly #byForm = new Map<string, Override>();
  readonly #onChange: (override: Override) => void;
  /** Undefined while there are no overrides. It is made anew once far more have been removed than it holds. */
  #index: OverrideIndex | undefined = undefined;
  #removals = 0;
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

  /** Returns the quota of the override that `find` would return. It is for the hot path. */
  quotaFor(address: Address, nowMs: number): OverrideQuota | undefined {
    return this.#index?.find(address, nowMs);
  }

  /** Returns the override of the key, or else that of its limiter. */
  find(address: Address, nowMs: number): Override | undefined {
    if (this.quotaFor(address, nowMs) === undefined) return undefined;
    const own = this.#byForm.get(idOf(address));
    if (own !== undefined && own.endsMs > nowMs) return own;
    const [scope, key] = scopeAndKeyOf(address);
    return this.#byForm.get(
      idOf(addressFrom(scope, key.subarray(0, limiterPrefixEnd(key, 0, key.length)))) + EVERY_KEY,
    );
  }

  /** Returns the overrides that were set for this key, in any of its forms. */
  at(scope: Buffer, key: Buffer): Override[] {
    return [...new Set(idsOf(scope, key).flatMap((id) => this.#byForm.get(id) ?? []))];
  }

  /** Throws if there is no room for one more. */
  checkRoom(): void {
    if (this.#all.size < MAX_OVERRIDES && this.#heapBytes < MAX_HEAP_BYTES) return;
    throw new SiderError('TOO_MANY', `the server holds at most ${this.#all.size} overrides; lift some first`);
  }

  /** Replaces the overrides of the same key. */
  add(override: Override): void {
    for (const old of this.at(override.scope, override.key)) this.remove(old);
    this.#all.add(override);
    for (const id of idsOf(override.scope, override.key)) this.#byForm.set(id, override);
    (this.#index ??= new OverrideIndex()).add(override);
    this.#heapBytes += override.heapBytes;
    this.#firstEndsMs = Math.min(this.#firstEndsMs, override.endsMs);
    this.#onChange(override);
  }

  remove(override: Override): void {
    if (!this.#all.delete(override)) return;
    for (const id of idsOf(override.scope, override.key)) this.#byForm.delete(id);
    this.#index!.remove(override);
    this.#heapBytes -= override.heapBytes;
    if (++this.#removals > 8 * this.#all.size) this.#rebuildIndex();
    this.#onChange(override);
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

  #rebuildIndex(): void {
    this.#removals = 0;
    this.#index = undefined;
    for (const override of this.#all) (this.#index ??= new OverrideIndex()).add(override);
  }
}
