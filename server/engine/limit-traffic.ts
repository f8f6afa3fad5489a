import { limiterPrefixEnd } from '../../protocol/rules/limit/key-forms.js';
import { sameBytes } from '../../protocol/wire/bytes.js';
import { labelAt } from '../../protocol/wire/labels.js';
import type { Address } from '../../protocol/wire/request.js';

/** Limiters beyond this many share one set of counts, until a limiter is dropped for being idle a whole period. */
export const MAX_LIMITERS = 100;
/** Longer scopes and keys are cut short. */
export const MAX_NAME_BYTES_SHOWN = 128;
const TRACKED_KEYS = 512;
/**
 * Between two calls of `onSample`, this many refusals are attributed to their keys exactly. After that, only one
 * in `SAMPLING_RATE` is, so that a flood costs little.
 */
const EXACT_REFUSALS = 2000;
const SAMPLING_RATE = 32;
const COLON = 0x3a;

export interface LimiterCounts {
  readonly scope: Buffer;
  readonly name: Buffer;
  admitted: number;
  refused: number;
  /** The calls that a limiter in shadow mode would have refused. They are in neither of the other counts. */
  shadowRefused: number;
  /** The sum of the three counts when the current period began. */
  totalAtPeriodStart: number;
}

export interface RefusedKey {
  readonly scope: Buffer;
  readonly key: Buffer;
  readonly count: number;
  /** Whether these calls were only counted as refused, in shadow mode. */
  readonly isShadow: boolean;
}

function countsFor(scope: string, name: string): LimiterCounts {
  return {
    scope: Buffer.from(scope, 'latin1'),
    name: Buffer.from(name, 'latin1'),
    admitted: 0,
    refused: 0,
    shadowRefused: 0,
    totalAtPeriodStart: 0,
  };
}

function totalOf({ admitted, refused, shadowRefused }: LimiterCounts): number {
  return admitted + refused + shadowRefused;
}

function truncatedLabel(bytes: Buffer, start: number, end: number): string {
  return labelAt(bytes, start, Math.min(end, start + MAX_NAME_BYTES_SHOWN));
}

function equalsRange(name: Buffer, bytes: Buffer, start: number, end: number): boolean {
  return name.length === end - start && sameBytes(bytes, start, end, name, 0);
}

/**
 * Counts the calls that each limiter has admitted and refused in this process. A limiter's name is the part of
 * its keys before the first unescaped colon.
 */
export class LimitTraffic {
  /** Counting is off, and so costs nothing, until the monitor turns it on. */
  isEnabled = false;
  readonly #byScope = new Map<string, Map<string, LimiterCounts>>();
  /** Its counts come from any scope. */
  readonly others = countsFor('', '(others)');
  #size = 0;
  #last = this.others;
  /**
   * The most refused keys in this period and the previous one, found by the Misra-Gries algorithm. It can
   * underestimate a count, but never overestimates one.
   */
  #refusals = new Map<string, number>();
  #earlierRefusals = new Map<string, number>();
  #exactLeft = EXACT_REFUSALS;

  get limiters(): LimiterCounts[] {
    const named = [...this.#byScope.values()].flatMap((byName) => [...byName.values()]);
    return totalOf(this.others) > 0 ? [...named, this.others] : named;
  }

  count(address: Address, admitted: number, refused: number, isShadow = false): void {
    if (!this.isEnabled) return;
    const counts = this.#countsOf(address);
    counts.admitted += admitted;
    if (refused === 0) return;
    if (isShadow) counts.shadowRefused += refused;
    else counts.refused += refused;
    if (this.#exactLeft-- > 0 || refused > 1) this.#countRefusal(address, refused, isShadow);
    else if (Math.random() * SAMPLING_RATE < 1) this.#countRefusal(address, SAMPLING_RATE, isShadow);
  }

  /** The most refused key comes first. */
  mostRefused(): RefusedKey[] {
    const sums = new Map(this.#earlierRefusals);
    for (const [id, refusals] of this.#refusals) sums.set(id, refusals + (sums.get(id) ?? 0));
    return [...sums]
      .sort((a, b) => b[1] - a[1])

      .map(([id, refusals]) => {
        const bytes = Buffer.from(id, 'latin1');
        return {
          scope: bytes.subarray(2, 2 + bytes[1]!),
          key: bytes.subarray(2 + bytes[1]!),
          count: refusals,
          isShadow: bytes[0] === 1,
        };
      });
  }

  onSample(): void {
    this.#exactLeft = EXACT_REFUSALS;
  }

  /**
   * Starts a new period. Drops the previous period's refusals, and the limiters that were idle in the one that ends.
   */
  endPeriod(): void {
    this.#earlierRefusals = this.#refusals;
    this.#refusals = new Map();
    this.#last = this.others;
    for (const [scope, byName] of this.#byScope) {
      for (const [name, counts] of byName) {
        if (counts.totalAtPeriodStart === totalOf(counts) && byName.delete(name)) this.#size--;
        counts.totalAtPeriodStart = totalOf(counts);
      }
      if (byName.size === 0) this.#byScope.delete(scope);
    }
  }

  #countsOf({ scopeBytes, scopeStart, scopeEnd, bytes, keyStart, keyEnd }: Address): LimiterCounts {
    const last = this.#last;
    const lastEnd = keyStart + last.name.length;
    const isSameName =
      lastEnd < keyEnd && bytes[lastEnd] === COLON && sameBytes(bytes, keyStart, lastEnd, last.name, 0);
    if (isSameName && equalsRange(last.scope, scopeBytes, scopeStart, scopeEnd)) return last;
    const nameEnd = Math.max(limiterPrefixEnd(bytes, keyStart, keyEnd) - 1, keyStart);
    const [scope, name] = [
      truncatedLabel(scopeBytes, scopeStart, scopeEnd),
      truncatedLabel(bytes, keyStart, nameEnd),
    ];
    return (this.#last = this.#byScope.get(scope)?.get(name) ?? this.#add(scope, name));
  }

  #add(scope: string, name: string): LimiterCounts {
    if (this.#size === MAX_LIMITERS) return this.others;
    const counts = countsFor(scope, name);
    this.#byScope.set(
      scope,
      (this.#byScope.get(scope) ?? new Map<string, LimiterCounts>()).set(name, counts),
    );
    this.#size++;
    return counts;
  }

  #countRefusal(
    { scopeBytes, scopeStart, scopeEnd, bytes, keyStart, keyEnd }: Address,
    weight: number,
    isShadow: boolean,
  ): void {
    const scope = truncatedLabel(scopeBytes, scopeStart, scopeEnd);
    const id =
      String.fromCharCode(Number(isShadow), scope.length) + scope + truncatedLabel(bytes, keyStart, keyEnd);
    const refusals = this.#refusals.set(id, weight + (this.#refusals.get(id) ?? 0));
    if (refusals.size < TRACKED_KEYS) return;
    const median = Float64Array.from(refusals.values()).sort()[TRACKED_KEYS / 2]!;
    for (const [each, count] of refusals) {
      if (count > median) refusals.set(each, count - median);
      else refusals.delete(each);
    }
  }
}
