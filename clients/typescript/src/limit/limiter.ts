import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  LIMIT_BLOCK,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_RESET,
  LIMIT_TAKE,
} from '../../../../protocol/commands/index.js';
import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { checkCost } from '../../../../protocol/rules/limit/quota.js';
import { type Address, addressFrom, idOf } from '../../../../protocol/wire/request.js';
import { nameBytes } from '../../../../protocol/wire/write-request.js';
import { asVoid } from '../transport/decoders.js';
import { checkSignal } from '../transport/signal.js';
import type { LimiterContext } from './limiter-context.js';
import {
  checkOnUnavailable,
  type LimiterOptions,
  type LimiterSettings,
  type OnUnavailable,
  type Quota,
  type QuotaSet,
  resolveQuotas,
  type TakeOptions,
  type WaitOptions,
} from './options.js';
import { asResult, type LimitResult } from './result.js';
import type { PendingTake } from './take-queues.js';

/** Identifies who is limited, such as a user's id. The number 42 and the string `'42'` are the same key. */
export type LimitKey = string | number | Uint8Array;

type LimitOperation = 'take' | 'peek' | 'refund';

const TAKE_OPTIONS = ['cost', 'quota'];
const WAIT_OPTIONS = [...TAKE_OPTIONS, 'signal'];
/** The `retryAfterMs` of a call that `onUnavailable: 'deny'` refuses. */
const DENY_RETRY_AFTER_MS = 1000;

/** A rate limiter, which applies its quota to each key separately. Create one with `scope.limiter`. */
export class Limiter {
  readonly #context: LimiterContext;
  readonly #scope: Buffer;
  /** A key is stored as `name:key`. Colons in the name are escaped, so two limiters never share an entry. */
  readonly #prefix: string;
  readonly #quotaSet: QuotaSet;
  readonly #onUnavailable: OnUnavailable;

  /** @internal */
  constructor(
    context: LimiterContext,
    scope: Buffer,
    name: string,
    quota: LimiterOptions | readonly Quota[],
    settings?: LimiterSettings,
  ) {
    if (typeof name !== 'string') throw badArgument(`name must be a string, not ${describeValue(name)}`);
    nameBytes('name', name);
    checkOptions(settings, ['onUnavailable']);
    this.#context = context;
    this.#scope = scope;
    this.#prefix = `${name.replace(/[\\:]/g, '\\$&')}:`;
    this.#quotaSet = resolveQuotas(quota, ['onUnavailable']);
    this.#onUnavailable = checkOnUnavailable(
      settings?.onUnavailable ?? (quota as LimiterOptions).onUnavailable,
    );
  }

  /**
   * Charges the cost if the quota allows it. Otherwise it charges nothing, and the result has `allowed:
   * false`. It rejects if the cost is so large that the quota could never allow it.
   */
  take(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('take', LIMIT_TAKE, key, options);
  }

  /** Returns whether `take` would allow the cost, and charges nothing. */
  peek(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('peek', LIMIT_PEEK, key, options);
  }

  /** Refunds a cost, but never more than the key has used. Returns what `peek` would return afterwards. */
  refund(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('refund', LIMIT_REFUND, key, options);
  }

  /**
   * Waits until the quota allows the cost, and charges it. Within one client, callers for the same key are
   * served in order.
   */
  async wait(key: LimitKey, options: WaitOptions = {}): Promise<LimitResult> {
    checkOptions(options, WAIT_OPTIONS);
    const { signal, quota, cost = 1 } = options;
    checkSignal(signal);
    const quotaSet = quota === undefined ? this.#quotaSet : resolveQuotas(quota);
    checkCost(wholeNumber('cost', cost), quotaSet.quotas);
    const send: PendingTake['send'] = (operation, sum) => this[operation](key, { quota, cost: sum });
    const pending = { cost, groupKey: `${this.#onUnavailable} ${String(quotaSet.encoded)}`, send };
    return this.#context.takeQueues.enqueue(idOf(this.#address(this.#entryKey(key))), pending, signal);
  }

  /**
   * Refuses every call for the key for `duration`, replacing any earlier block. If the result has `degraded:
   * true`, the block applies only in this process.
   */
  async block(key: LimitKey, duration: Duration): Promise<{ degraded: boolean }> {
    const durationMs = positiveDurationMs('duration', duration);
    const entryKey = this.#entryKey(key);
    const context = this.#context;
    return context.call(LIMIT_BLOCK, [this.#scope, entryKey, durationMs], asNotDegraded, () => {
      context.local.getOrCreate(this.#address(entryKey)).block(durationMs, context.clock.now());
      return { degraded: true };
    });
  }

  /**
   * Clears the key's usage and any block. If the result has `degraded: true`, they were cleared only in this
   * process.
   */
  async reset(key: LimitKey): Promise<{ degraded: boolean }> {
    const entryKey = this.#entryKey(key);
    this.#context.local.delete(this.#address(entryKey));
    return this.#context.call(LIMIT_RESET, [this.#scope, entryKey], asNotDegraded, () => ({
      degraded: true,
    }));
  }

  #decide(
    operation: LimitOperation,
    command: Command,
    key: LimitKey,
    options: TakeOptions | undefined,
  ): Promise<LimitResult> {
    try {
      checkOptions(options, TAKE_OPTIONS);
      const entryKey = this.#entryKey(key);
      const quotaSet = options?.quota === undefined ? this.#quotaSet : resolveQuotas(options.quota);
      const cost = options?.cost === undefined ? 1 : wholeNumber('cost', options.cost);
      if (operation !== 'refund') checkCost(cost, quotaSet.quotas);
      const args = [this.#scope, entryKey, quotaSet.encoded, cost === 1 ? undefined : cost];
      return this.#context.call(command, args, asResult, () =>
        this.#decideLocally(operation, entryKey, quotaSet, cost),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #decideLocally(
    operation: LimitOperation,
    entryKey: string | Buffer,
    { quotas }: QuotaSet,
    cost: number,
  ): LimitResult {
    const address = this.#address(entryKey);
    if (this.#onUnavailable === 'local') {
      const state = this.#context.local.getOrCreate(address);
      const { tightest, ...decision } = state[operation](quotas, cost, this.#context.clock.now());
      return { ...decision, quotaIndex: tightest, degraded: true };
    }
    const allowed = this.#onUnavailable === 'allow';
    const remaining = allowed ? Math.min(...quotas.map(({ burst }) => burst)) : 0;
    const waitMs = allowed ? 0 : DENY_RETRY_AFTER_MS;
    return { allowed, remaining, retryAfterMs: waitMs, resetAfterMs: waitMs, quotaIndex: 0, degraded: true };
  }

  #entryKey(key: LimitKey): string | Buffer {
    if (typeof key === 'string' || Number.isFinite(key)) return this.#prefix + String(key);
    return Buffer.concat([Buffer.from(this.#prefix), nameBytes('key', key)]);
  }

  #address(entryKey: string | Buffer): Address {
    return addressFrom(this.#scope, nameBytes('key', entryKey));
  }
}

function asNotDegraded(type: number): { degraded: boolean } {
  asVoid(type);
  return { degraded: false };
}
