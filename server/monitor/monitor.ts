import { BREAKER_LIST } from '../../protocol/commands/index.js';
import type { Overview } from '../../protocol/dashboard.js';
import { systemClock } from '../../runtime/clock.js';
import type { Engine } from '../engine/engine.js';
import type { LimiterCounts } from '../engine/limit-traffic.js';
import { BreakerWatch, MAX_WATCHED } from './breaker-watch.js';
import { History, HISTORY_MS } from './history.js';
import { Latency } from './latency.js';
import { ask, nameOf } from './operator.js';

const SAMPLE_MS = 1000;
/** Listing the breakers takes no more than this share of the time: if somebody has looked lately, and if not. */
const [WATCHED_SHARE, UNWATCHED_SHARE] = [1 / 50, 1 / 500];
const WATCHED_MS = 5000;
/** A listing that took longer had to wait, and that must not put off the next for minutes. */
const MAX_COST_MS = 60;
const MOST_REFUSED = 10;

/** Keeps the last few minutes, so that whoever opens the page in an incident sees how it began. It runs on real time. */
export class Monitor {
  readonly latency = new Latency();
  readonly breakers = new BreakerWatch();
  readonly #engine: Engine;
  readonly #server = new History(3);
  readonly #limiters = new WeakMap<LimiterCounts, { history: History; admitted: number; refused: number }>();
  #timer: NodeJS.Timeout | undefined = undefined;
  #sampledMs = systemClock.now();
  #spanEndsMs = this.#sampledMs + HISTORY_MS;
  #requests = 0;
  #lookedMs = 0;
  #listing: Promise<void> | undefined = undefined;
  #listed = { atMs: 0, tookMs: 0 };

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** Whether the engine has loaded its data. */
  get isStarted(): boolean {
    return this.#timer !== undefined;
  }

  start(): void {
    this.latency.isOn = this.#engine.traffic.isEnabled = true;
    this.#timer = setInterval(() => this.#sample(), SAMPLE_MS).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await this.#listing;
  }

  /** For a reader: lists the breakers anew, unless that would take more than its share. */
  async look(): Promise<void> {
    this.#lookedMs = systemClock.now();
    await this.#listBreakers(WATCHED_SHARE);
  }

  /** After a change that its maker is waiting to see. */
  async refresh(): Promise<void> {
    await this.#listing;
    await this.#listBreakers(Infinity);
  }

  overview(): Overview {
    const { traffic } = this.#engine;
    const breakers = this.breakers.all;
    const limiters = traffic.limiters.map((counts) => ({
      scope: nameOf(counts.scope),
      name: nameOf(counts.name),
      admitted: counts.admitted,
      refused: counts.refused,
      series: this.#limiters.get(counts)?.history.series ?? [[], [], []],
    }));
    return {
      nowMs: systemClock.now(),
      facts: this.#engine.info(),
      series: this.#server.series,
      breakers: breakers.slice(0, MAX_WATCHED),
      breakerCount: breakers.length,
      changes: this.breakers.changes,
      limiters,
      mostRefused: traffic
        .mostRefused(MOST_REFUSED)
        .map(({ scope, key, count }) => ({ scope: nameOf(scope), key: nameOf(key), count })),
    };
  }

  #sample(): void {
    const { traffic } = this.#engine;
    const nowMs = systemClock.now();
    const seconds = Math.max(nowMs - this.#sampledMs, 1) / 1000;
    const { requests } = this.#engine.info();
    this.#server.add(nowMs, (requests - this.#requests) / seconds, ...this.latency.take());
    for (const counts of traffic.limiters) {
      const { history = new History(2), admitted = 0, refused = 0 } = this.#limiters.get(counts) ?? {};
      history.add(nowMs, (counts.admitted - admitted) / seconds, (counts.refused - refused) / seconds);
      this.#limiters.set(counts, { history, admitted: counts.admitted, refused: counts.refused });
    }
    [this.#sampledMs, this.#requests] = [nowMs, requests];
    traffic.onSample();
    if (nowMs >= this.#spanEndsMs) {
      this.#spanEndsMs = nowMs + HISTORY_MS;
      traffic.endPeriod();
    }
    if (nowMs - this.#lookedMs > WATCHED_MS) void this.#listBreakers(UNWATCHED_SHARE);
  }

  /** While the engine is away, the last listing stands. */
  #listBreakers(share: number): Promise<void> | undefined {
    const atMs = performance.now();
    if (this.#listing !== undefined || (atMs - this.#listed.atMs) * share < this.#listed.tookMs)
      return this.#listing;
    return (this.#listing = ask(this.#engine, BREAKER_LIST)
      .then(
        (rows) => {
          this.breakers.take(rows, systemClock.now());
          this.#listed = { atMs, tookMs: Math.min(performance.now() - atMs, MAX_COST_MS) };
        },
        () => {},
      )
      .finally(() => (this.#listing = undefined)));
  }
}
