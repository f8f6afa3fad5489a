import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkBoolean, checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { checkCost } from '../../../../protocol/rules/limit/quota.js';
import { isBytes } from '../../../../protocol/wire/bytes.js';
import { nameBytes, PrefixedKey } from '../../../../protocol/wire/write-request.js';
import { isPending } from '../transport/is-pending.js';
import { checkSignal } from '../transport/signal.js';
import {
  type Charge,
  entryIdOf,
  type LimitBackend,
  type LimiterConfig,
  type LimitOperation,
  scopeIdOf,
} from './backend.js';
import { BoundedCache } from './bounded-cache.js';
import {
  checkOnUnavailable,
  type LimiterOptions,
  type LimiterSettings,
  type Quota,
  type QuotaSet,
  resolveQuotas,
  SETTING_NAMES,
  settingsIn,
  type TakeOptions,
  type WaitOptions,
} from './options.js';
import type { LimitResult } from './result.js';
import type { PendingTake } from './take-queues.js';

/** Identifies who is limited, such as a user's id. The number 42 and the string `'42'` are the same key. */
export type LimitKey = string | number | Uint8Array;

const TAKE_OPTIONS = ['cost', 'quota'];
const WAIT_OPTIONS = [...TAKE_OPTIONS, 'signal'];

/** A rate limiter, which applies its quota to each key separately. Create one with `scope.limiter`. */
export class Limiter {
  /** @internal */
  readonly backend: LimitBackend;
  /** @internal */
  readonly config: LimiterConfig;
  /** A key is stored as `name:key`. Colons in the name are escaped, so two limiters never share an entry. */
  readonly #prefix: string;
  readonly #prefixBytes: Buffer;
  readonly #quotaSet: QuotaSet;
  /** The charges of leased keys. Building one again would be half of a leased take's work. */
  #leased: BoundedCache<Charge> | undefined = undefined;

  /** @internal */
  constructor(
    backend: LimitBackend,
    scope: Buffer,
    name: string,
    quota: LimiterOptions | readonly Quota[],
    settings?: LimiterSettings,
  ) {
    if (typeof name !== 'string') throw badArgument(`name must be a string, not ${describeValue(name)}`);
    nameBytes('name', name);
    checkOptions(settings, SETTING_NAMES);
    this.backend = backend;
    this.#prefix = `${name.replace(/[\\:]/g, '\\$&')}:`;
    this.#prefixBytes = Buffer.from(this.#prefix);
    this.#quotaSet = resolveQuotas(quota, SETTING_NAMES);
    const {
      onUnavailable,
      lease = false,
      patience = backend.patienceMs,
    } = settingsIn(settings ?? {}, quota as LimiterOptions);
    this.config = {
      scope,
      scopeId: scopeIdOf(scope),
      onUnavailable: checkOnUnavailable(onUnavailable),
      isLeased: checkBoolean('lease', lease),
      patienceMs: positiveDurationMs('patience', patience),
    };
  }

  /**
   * Charges the cost if the quota allows it. Otherwise it charges nothing, and the result has `allowed:
   * false`. It rejects if the cost is so large that the quota could never allow it.
   */
  take(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('take', key, options);
  }

  /** Returns whether `take` would allow the cost, and charges nothing. */
  peek(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('peek', key, options);
  }

  /** Refunds a cost, but never more than the key has used. Returns what `peek` would return afterwards. */
  refund(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#decide('refund', key, options);
  }

  /**
   * Waits until the quota allows the cost, and charges it. Within one client, callers for the same key are
   * served in order.
   */
  async wait(key: LimitKey, options: WaitOptions = {}): Promise<LimitResult> {
    checkOptions(options, WAIT_OPTIONS);
    const { signal, quota } = options;
    checkSignal(signal);
    const { config, key: entryKey, quotaSet, cost } = this.chargeOf(key, options);
    checkCost(cost, quotaSet.quotas);
    const send: PendingTake['send'] = (operation, sum) => this[operation](key, { quota, cost: sum });
    const pending = { cost, groupKey: `${config.onUnavailable} ${quotaSet.text}`, send };
    return this.backend.takeQueues.enqueue(entryIdOf(config.scopeId, entryKey), pending, signal);
  }

  /**
   * Refuses every call for the key for `duration`, replacing any earlier block. If the result has `degraded:
   * true`, the block applies only in this process.
   */
  async block(key: LimitKey, duration: Duration): Promise<{ degraded: boolean }> {
    const durationMs = positiveDurationMs('duration', duration);
    return this.backend.block({ config: this.config, key: this.entryKey(key) }, durationMs);
  }

  /**
   * Clears the key's usage and any block. If the result has `degraded: true`, they were cleared only in this
   * process.
   */
  async reset(key: LimitKey): Promise<{ degraded: boolean }> {
    return this.backend.reset({ config: this.config, key: this.entryKey(key) });
  }

  /** @internal Does not check that the cost can fit. */
  chargeOf(key: LimitKey, options: TakeOptions | undefined): Charge {
    return {
      config: this.config,
      key: this.entryKey(key),
      quotaSet: options?.quota === undefined ? this.#quotaSet : resolveQuotas(options.quota),
      cost: options?.cost === undefined ? 1 : wholeNumber('cost', options.cost),
      prefixedKey: typeof key === 'string' ? new PrefixedKey(this.#prefixBytes, key) : undefined,
      id: undefined,
      receipt: undefined,
    };
  }

  /** @internal */
  entryKey(key: LimitKey): string | Buffer {
    if (typeof key === 'string') return this.#prefix + key;
    if (Number.isFinite(key)) return this.#prefix + String(key);
    if (!isBytes(key))
      throw badArgument(`key must be a string, a finite number or bytes, not ${describeValue(key)}`);
    return Buffer.concat([this.#prefixBytes, nameBytes('key', key)]);
  }

  #decide(operation: LimitOperation, key: LimitKey, options: TakeOptions | undefined): Promise<LimitResult> {
    try {
      const isUsual = this.config.isLeased && options === undefined && typeof key === 'string';
      const known = isUsual ? this.#leased?.get(key) : undefined;
      if (known !== undefined) return Promise.resolve(this.backend.decide(operation, known));
      checkOptions(options, TAKE_OPTIONS);
      const charge = this.chargeOf(key, options);
      if (operation !== 'refund') checkCost(charge.cost, charge.quotaSet.quotas);
      const result = this.backend.decide(operation, charge);
      if (isPending(result)) return result;
      if (isUsual) (this.#leased ??= new BoundedCache()).set(key, charge);
      return Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
