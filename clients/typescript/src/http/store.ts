import { checkOptions } from '../../../../protocol/options.js';
import { quote } from '../../../../protocol/quote.js';
import type { Limiter } from '../limit/limiter.js';
import { type LimiterSettings, settingsIn } from '../limit/options.js';
import type { LimitResult } from '../limit/result.js';
import { parseIp } from './addresses.js';
import { hashKey } from '../../../../protocol/rules/limit/key-forms.js';
import type { ScopeShape } from './options.js';
import { noteDefaultName } from './shared-names.js';

export interface StoreOptions extends Omit<LimiterSettings, 'lease' | 'shadow'> {
  /**
   * Separates this limiter's counts from those of others with the same window. Default `express-rate-limit`.
   */
  name?: string | undefined;
}

export interface Hits {
  totalHits: number;
  resetTime: Date;
}

/** express-rate-limit applies the limit itself, and needs every hit to be counted. */
const UNREACHABLE_LIMIT = Number.MAX_SAFE_INTEGER;
const DEFAULT_WINDOW_MS = 60_000;

/**
 * A store that keeps express-rate-limit's counts in Sider. Create a separate store for each limiter.
 *
 * @example
 * app.use(rateLimit({ windowMs: 60_000, limit: 100, store: new SiderStore(sider.scope('shop')) }));
 */
export class SiderStore {
  /** express-rate-limit uses this to tell stores apart. */
  prefix = '';
  readonly #scope: ScopeShape;
  readonly #name: string | undefined;
  readonly #settings: LimiterSettings;
  #limiter!: Limiter;

  constructor(scope: ScopeShape, options: StoreOptions = {}) {
    checkOptions(options, ['name', 'onUnavailable', 'patience']);
    this.#scope = scope;
    this.#name = options.name;
    this.#settings = settingsIn(options);
    this.#useWindow(DEFAULT_WINDOW_MS);
  }

  init({ windowMs = DEFAULT_WINDOW_MS }: { windowMs?: number | undefined }): void {
    this.#useWindow(windowMs);
    if (this.#name !== undefined) return;
    const warning = `two unnamed stores are both ${quote(this.prefix)}, so they share their counts`;
    noteDefaultName(
      this.#limiter,
      this.prefix,
      `${warning}; name the stores apart, or alike if they should share`,
    );
  }

  async increment(key: string): Promise<Hits> {
    const hits = hitsOf(await this.#limiter.take(storedKey(key)));
    return { ...hits, totalHits: Math.max(hits.totalHits, 1) };
  }

  async get(key: string): Promise<Hits | undefined> {
    const hits = hitsOf(await this.#limiter.peek(storedKey(key)));
    return hits.totalHits === 0 ? undefined : hits;
  }

  async decrement(key: string): Promise<void> {
    await this.#limiter.refund(storedKey(key));
  }

  async resetKey(key: string): Promise<void> {
    await this.#limiter.reset(storedKey(key));
  }

  #useWindow(windowMs: number): void {
    this.prefix = `${this.#name ?? 'express-rate-limit'} ${windowMs}`;
    this.#limiter = this.#scope.limiter(
      this.prefix,
      { limit: UNREACHABLE_LIMIT, per: windowMs, algorithm: 'fixed' },
      this.#settings,
    );
  }
}

/**
 * A key that is not an address or a subnet comes from a `keyGenerator`. It may be a credential, so it is
 * hashed.
 */
function storedKey(key: string): string {
  const text = String(key);
  return parseIp(text.replace(/\/\d+$/, '')) === undefined ? hashKey(text) : text;
}

/** express-rate-limit compares the hits with its own limit, so an override can lower that, but cannot raise it. */
function hitsOf({ allowed, remaining, resetAfterMs, override }: LimitResult): Hits {
  const limit = allowed && override !== undefined ? override.burst : UNREACHABLE_LIMIT;
  return { totalHits: limit - remaining, resetTime: new Date(Date.now() + resetAfterMs) };
}
