import type { Breaker } from '../breaker/breaker.js';
import type { ReservedCall } from '../breaker/reserved-call.js';
import type { Limiter, LimitKey } from '../limit/limiter.js';
import { ignore } from '../transport/ignore.js';

/** Permission to start some jobs. */
export interface Allowance {
  readonly count: number;
  /** With a breaker, a call for each job. */
  readonly calls: readonly ReservedCall[];
  /** If `count` is 0, when to ask again. */
  readonly retryAfterMs: number;
}

/** Asks a worker's breaker and limiter how many jobs may start, before any is taken. */
export class Admission {
  readonly #breaker: Breaker<unknown> | undefined;
  readonly #limiter: Limiter | undefined;
  readonly #key: LimitKey;

  constructor(breaker: Breaker<unknown> | undefined, limiter: Limiter | undefined, key: LimitKey) {
    this.#breaker = breaker;
    this.#limiter = limiter;
    this.#key = key;
  }

  /** The caller must run or cancel each call of the result, and refund the rest with `giveBack`. */
  async ask(wanted: number): Promise<Allowance> {
    const reserved = await this.#reserveCalls(wanted);
    if (reserved.count === 0 || this.#limiter === undefined) return reserved;
    let count = 0;
    try {
      const first = await this.#limiter.take(this.#key);
      // An override can leave more than one take may cost.
      const { maxCost, config } = this.#limiter;
      const more = first.allowed
        ? Math.min(reserved.count - 1, config.isShadow ? Infinity : first.remaining, maxCost)
        : 0;
      count = Number(first.allowed);
      if (more > 0 && (await this.#limiter.take(this.#key, { cost: more })).allowed) count += more;
      return { count, calls: reserved.calls.slice(0, count), retryAfterMs: first.retryAfterMs };
    } finally {
      for (const call of reserved.calls.slice(count)) call.cancel();
    }
  }

  /** Returns what is left of an allowance after `used` jobs. */
  giveBack({ count, calls }: Allowance, used: number): void {
    for (const call of calls.slice(used)) call.cancel();
    if (count > used) this.#limiter?.refund(this.#key, { cost: count - used }).catch(ignore);
  }

  async #reserveCalls(wanted: number): Promise<Allowance> {
    const breaker = this.#breaker;
    if (breaker === undefined) return { count: wanted, calls: [], retryAfterMs: 0 };
    const count = breaker.state === 'open' ? 1 : wanted;
    const results = await Promise.all(Array.from({ length: count }, () => breaker.reserve()));
    const calls = results.filter((result) => 'run' in result);
    const refusal = results.find((result) => 'retryAfterMs' in result);
    return { count: calls.length, calls, retryAfterMs: refusal?.retryAfterMs ?? 0 };
  }
}
