import { LIMIT_LIFT, LIMIT_OVERRIDE } from '../../../../protocol/commands/index.js';
import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument, SiderError } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkBoolean, checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import { formsOf, hashedFormsOf, isWholeLimiter } from '../../../../protocol/rules/limit/key-forms.js';
import { checkCost, maxCostOf } from '../../../../protocol/rules/limit/quota.js';
import { isBytes } from '../../../../protocol/wire/bytes.js';
import { nameBytes, PrefixedKey } from '../../../../protocol/wire/write-request.js';
import { reasonIn, type ReasonOptions } from '../data/reason.js';
import { type LimitStatus, showLimit } from '../operator/limits.js';
import type { CommandSender } from '../transport/command-sender.js';
import { asIsOk, asVoid } from '../transport/decoders.js';
import { isPending } from '../transport/is-pending.js';
import { checkSignal, throwIfAborted } from '../transport/signal.js';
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
  type KeyOptions,
  type LimiterOptions,
  type LimiterSettings,
  type OverrideOptions,
  type Quota,
  type QuotaSet,
  resolveQuotas,
  SETTING_NAMES,
  settingsIn,
  type TakeOptions,
  type WaitOptions,
} from './options.js';
import type { LimitResult } from './result.js';
import { decideInShadow } from './shadow.js';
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
      shadow = false,
      patience = backend.patienceMs,
    } = settingsIn(settings ?? {}, quota as LimiterOptions);
    this.config = {
      scope,
      scopeId: scopeIdOf(scope),
      onUnavailable: checkOnUnavailable(onUnavailable),
      isLeased: checkBoolean('lease', lease),
      isShadow: checkBoolean('shadow', shadow),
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
    if (this.config.isShadow) {
      throwIfAborted(signal);
      return this.take(key, { quota, cost: options.cost });
    }
    const { config, key: entryKey, quotaSet, cost } = this.chargeOf(key, options);
    checkCost(cost, quotaSet.quotas);
    const send: PendingTake['send'] = (operation, sum) => this[operation](key, { quota, cost: sum });
    const pending = {
      cost,
      maxCost: maxCostOf(quotaSet.quotas),
      groupKey: `${config.onUnavailable} ${quotaSet.text}`,
      send,
    };
    return this.backend.takeQueues.enqueue(entryIdOf(config.scopeId, entryKey), pending, signal);
  }

  /**
   * Refuses every call for the key for `duration`, replacing any earlier block. If the result has `degraded:
   * true`, the block applies only in this process.
   */
  async block(key: LimitKey, duration: Duration, options?: KeyOptions): Promise<{ degraded: boolean }> {
    const durationMs = positiveDurationMs('duration', duration);
    return this.backend.block(
      { config: this.config, key: this.#storedKey(key, options) },
      durationMs,
      reasonIn(options),
    );
  }

  /**
   * Clears the key's usage and any block. If the result has `degraded: true`, they were cleared only in this
   * process.
   */
  async reset(key: LimitKey, options?: KeyOptions): Promise<{ degraded: boolean }> {
    return this.backend.reset({ config: this.config, key: this.#storedKey(key, options) }, reasonIn(options));
  }

  /**
   * Gives a key another quota, in every client. The key `'*'` stands for every key of this limiter that has no override
   * of its own. It needs a server, and the role `admin`.
   *
   * @example
   * await api.override('acme', { limit: 1000, per: '1m' }, { for: '1h', reason: 'product launch' });
   */
  async override(
    key: LimitKey,
    quota: Quota | readonly Quota[],
    options: OverrideOptions = {},
  ): Promise<void> {
    checkOptions(options, ['for', 'reason', 'hash']);
    const forMs = options.for === undefined ? 0 : positiveDurationMs('for', options.for);
    const isWhole = isWholeLimiter(Buffer.from(this.entryKey(key)));
    const args = [
      this.config.scope,
      isWhole ? this.entryKey(key) : this.#storedKey(key, options),
      resolveQuotas(quota).encoded,
      forMs,
      reasonIn(options),
    ];
    await this.#sender('override').call(LIMIT_OVERRIDE, args, asVoid);
  }

  /** Ends the override that was set for this key. Returns false if there was none. */
  async lift(key: LimitKey, options?: ReasonOptions): Promise<boolean> {
    checkOptions(options, ['reason']);
    return this.#sender('lift').call(
      LIMIT_LIFT,
      [this.config.scope, this.entryKey(key), reasonIn(options)],
      asIsOk,
    );
  }

  /** Returns the key's use, quota, block and override, or null if it has none of them. It needs a server. */
  async show(key: LimitKey): Promise<LimitStatus | null> {
    const [sender, entry] = [this.#sender('show'), Buffer.from(this.entryKey(key))];
    const statuses = await Promise.all(
      formsOf(entry).map((form) => showLimit(sender, this.config.scope, form)),
    );
    return statuses.find((status) => status !== null && status.resetAfterMs > 0) ?? statuses[0]!;
  }

  /** @internal The largest cost that the limiter's own quota can admit. */
  get maxCost(): number {
    return maxCostOf(this.#quotaSet.quotas);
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

  /** With `hash`, it is the entry in which the middleware stores the key. */
  #storedKey(key: LimitKey, options: KeyOptions | undefined): ReturnType<Limiter['entryKey']> {
    if (!checkBoolean('hash', options?.hash ?? false)) return this.entryKey(key);
    const [hashed] = hashedFormsOf(Buffer.from(this.entryKey(key)));
    if (hashed === undefined) throw badArgument('with hash, the key must be text');
    return hashed;
  }

  #sender(method: string): CommandSender {
    if (this.backend.sender !== undefined) return this.backend.sender;
    throw new SiderError('UNSUPPORTED', `${method} needs a Sider server, and createLimiters() has none`);
  }

  #decide(operation: LimitOperation, key: LimitKey, options: TakeOptions | undefined): Promise<LimitResult> {
    try {
      const isUsual = this.config.isLeased && options === undefined && typeof key === 'string';
      const known = isUsual ? this.#leased?.get(key) : undefined;
      if (known !== undefined) return Promise.resolve(this.backend.decide(operation, known));
      checkOptions(options, TAKE_OPTIONS);
      const charge = this.chargeOf(key, options);
      if (this.config.isShadow && operation !== 'refund')
        return decideInShadow(this.backend, operation, charge);
      if (operation !== 'refund') checkCost(charge.cost, charge.quotaSet.quotas);
      const result = this.backend.decide(operation, charge);
      if (isPending(result)) return result;
      if (isUsual && !this.config.isShadow) (this.#leased ??= new BoundedCache()).set(key, charge);
      return Promise.resolve(result);
    } catch (error) {
      return Promise.reject(error);
    }
  }
}
