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
import { asNothing } from '../transport/decoders.js';
import { checkSignal } from '../transport/signal.js';
import type { Limits } from './limits.js';
import {
  checkOnUnavailable,
  type LimiterOptions,
  type LimiterSettings,
  type OnUnavailable,
  type Plan,
  planOf,
  type Quota,
  type TakeOptions,
  type WaitOptions,
} from './options.js';
import { asResult, type LimitResult } from './result.js';
import type { Wish } from './waiting-lines.js';

/** Whom a limit applies to. A number is the same key as its digits. */
export type LimitKey = string | number | Uint8Array;

type Verb = 'take' | 'peek' | 'refund';

const TAKE_OPTIONS = ['cost', 'quota'];
const WAIT_OPTIONS = [...TAKE_OPTIONS, 'signal'];
/** When a caller that `deny` has refused is told to come back. */
const DENIED_FOR_MS = 1000;

/** A rate limit for each key. Make one with `scope.limiter`. */
export class Limiter {
  readonly #limits: Limits;
  readonly #scope: Buffer;
  /** A key's entry is `name:key`. Colons in the name are escaped, so that no two limiters share one. */
  readonly #prefix: string;
  readonly #plan: Plan;
  readonly #onUnavailable: OnUnavailable;

  /** @internal */
  constructor(
    limits: Limits,
    scope: Buffer,
    name: string,
    quota: LimiterOptions | readonly Quota[],
    settings?: LimiterSettings,
  ) {
    if (typeof name !== 'string') throw badArgument(`name must be a string, not ${describeValue(name)}`);
    nameBytes('name', name);
    checkOptions(settings, ['onUnavailable']);
    this.#limits = limits;
    this.#scope = scope;
    this.#prefix = `${name.replace(/[\\:]/g, '\\$&')}:`;
    this.#plan = planOf(quota, ['onUnavailable']);
    this.#onUnavailable = checkOnUnavailable(
      settings?.onUnavailable ?? (quota as LimiterOptions).onUnavailable,
    );
  }

  /** Charges the cost if it fits. A refusal is a result, and charges nothing; a cost that can never fit is an error. */
  take(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#judge('take', LIMIT_TAKE, key, options);
  }

  /** Tells whether the cost would fit, and charges nothing. */
  peek(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#judge('peek', LIMIT_PEEK, key, options);
  }

  /** Gives a cost back, but never more than is in use. The result is that of a `peek` afterwards. */
  refund(key: LimitKey, options?: TakeOptions): Promise<LimitResult> {
    return this.#judge('refund', LIMIT_REFUND, key, options);
  }

  /** Resolves once the cost has been charged. The callers of one client are admitted in order. */
  async wait(key: LimitKey, options: WaitOptions = {}): Promise<LimitResult> {
    checkOptions(options, WAIT_OPTIONS);
    const { signal, quota, cost = 1 } = options;
    checkSignal(signal);
    const plan = quota === undefined ? this.#plan : planOf(quota);
    checkCost(wholeNumber('cost', cost), plan.quotas);
    const ask: Wish['ask'] = (verb, sum) => this[verb](key, { quota, cost: sum });
    const wish = { cost, quotas: `${this.#onUnavailable} ${String(plan.wire)}`, ask };
    return this.#limits.lines.join(idOf(this.#address(this.#entryKey(key))), wish, signal);
  }

  /** Refuses the key everything for a time, in place of any earlier block. If degraded, only in this process. */
  async block(key: LimitKey, duration: Duration): Promise<{ degraded: boolean }> {
    const durationMs = positiveDurationMs('duration', duration);
    const entryKey = this.#entryKey(key);
    const limits = this.#limits;
    return limits.ask(LIMIT_BLOCK, [this.#scope, entryKey, durationMs], asShared, () => {
      limits.local.at(this.#address(entryKey)).block(durationMs, limits.clock.now());
      return { degraded: true };
    });
  }

  /** Forgets what the key has used, and its block. If degraded, only in this process. */
  async reset(key: LimitKey): Promise<{ degraded: boolean }> {
    const entryKey = this.#entryKey(key);
    this.#limits.local.forget(this.#address(entryKey));
    return this.#limits.ask(LIMIT_RESET, [this.#scope, entryKey], asShared, () => ({ degraded: true }));
  }

  #judge(
    verb: Verb,
    command: Command,
    key: LimitKey,
    options: TakeOptions | undefined,
  ): Promise<LimitResult> {
    try {
      checkOptions(options, TAKE_OPTIONS);
      const entryKey = this.#entryKey(key);
      const plan = options?.quota === undefined ? this.#plan : planOf(options.quota);
      const cost = options?.cost === undefined ? 1 : wholeNumber('cost', options.cost);
      if (verb !== 'refund') checkCost(cost, plan.quotas);
      const args = [this.#scope, entryKey, plan.wire, cost === 1 ? undefined : cost];
      return this.#limits.ask(command, args, asResult, () => this.#judgeAlone(verb, entryKey, plan, cost));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #judgeAlone(verb: Verb, entryKey: string | Buffer, { quotas }: Plan, cost: number): LimitResult {
    const address = this.#address(entryKey);
    if (this.#onUnavailable === 'local') {
      const allowance = this.#limits.local.at(address);
      const { tightest, ...verdict } = allowance[verb](quotas, cost, this.#limits.clock.now());
      return { ...verdict, quotaIndex: tightest, degraded: true };
    }
    const allowed = this.#onUnavailable === 'allow';
    const remaining = allowed ? Math.min(...quotas.map(({ burst }) => burst)) : 0;
    const waitMs = allowed ? 0 : DENIED_FOR_MS;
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

function asShared(type: number): { degraded: boolean } {
  asNothing(type);
  return { degraded: false };
}
