import { BREAKER_LIST, JOBS_LIST } from '../../protocol/commands/index.js';
import type { Overview, QueueSummary } from '../../protocol/dashboard.js';
import { systemClock } from '../../runtime/clock.js';
import { clearInterval, RealDate, setInterval } from '../../runtime/real-timers.js';
import type { Engine } from '../engine/engine.js';
import type { LimiterCounts } from '../engine/limit-traffic.js';
import { BreakerTracker, MAX_SHOWN_BREAKERS } from './breaker-tracker.js';
import { displayName } from './display-name.js';
import { History, HISTORY_MS } from './history.js';
import { LatencySampler } from './latency-sampler.js';
import { PacedListing } from './paced-listing.js';
import { readQueues, shownQueues } from './queue-summaries.js';
import { shiftTimes } from './shift-times.js';

const SAMPLE_MS = 1000;
/**
 * Listing the breakers, or the job queues, takes at most this share of the time: the first if the dashboard or the
 * metrics were read in the last `ACTIVE_MS`, and otherwise the second.
 */
const [ACTIVE_SHARE, IDLE_SHARE] = [1 / 50, 1 / 500];
const ACTIVE_MS = 5000;
const MOST_REFUSED = 10;

/**
 * Records the last few minutes of traffic and breaker states, so that someone who opens the dashboard during
 * an incident sees how it began. It uses real time, not the engine's clock.
 */
export class Monitor {
  readonly latency = new LatencySampler();
  readonly breakers = new BreakerTracker();
  /** As they were when the dashboard or the metrics were last read. */
  queues: QueueSummary[] = [];
  readonly #engine: Engine;
  readonly #breakerListing: PacedListing;
  readonly #queueListing: PacedListing;
  readonly #serverHistory = new History(3);
  readonly #limiters = new WeakMap<LimiterCounts, { history: History; admitted: number; refused: number }>();
  #timer: NodeJS.Timeout | undefined = undefined;
  #sampledMs = systemClock.now();
  #periodEndsMs = this.#sampledMs + HISTORY_MS;
  #requests = 0;
  #lastReadMs = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#breakerListing = new PacedListing(engine, BREAKER_LIST, (rows) =>
      this.breakers.update(rows, systemClock.now()),
    );
    this.#queueListing = new PacedListing(engine, JOBS_LIST, (rows) => (this.queues = readQueues(rows)));
  }

  /** Whether the engine has loaded its data. */
  get isStarted(): boolean {
    return this.#timer !== undefined;
  }

  start(): void {
    this.latency.isEnabled = this.#engine.traffic.isEnabled = true;
    this.#timer = setInterval(() => this.#sample(), SAMPLE_MS).unref();
  }

  async stop(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    await Promise.all([this.#breakerListing.running, this.#queueListing.running]);
  }

  /** Lists the breakers and job queues again for the dashboard or a scrape, unless that would exceed `ACTIVE_SHARE`. */
  async refreshForReader(): Promise<void> {
    this.#lastReadMs = systemClock.now();
    await this.#breakerListing.refresh(ACTIVE_SHARE);
    await this.#queueListing.refresh(ACTIVE_SHARE);
  }

  /** Lists the breakers again whatever it costs, so that an operator sees their own change at once. */
  async refresh(): Promise<void> {
    await this.#breakerListing.running;
    await this.#breakerListing.refresh(Infinity);
  }

  overview(): Overview {
    const { traffic } = this.#engine;
    const breakers = this.breakers.all;
    const limiters = traffic.limiters.map((counts) => ({
      scope: displayName(counts.scope),
      name: displayName(counts.name),
      admitted: counts.admitted,
      refused: counts.refused,
      series: this.#limiters.get(counts)?.history.series ?? [[], [], []],
    }));
    const overview = {
      nowMs: systemClock.now(),
      facts: this.#engine.info(),
      series: this.#serverHistory.series,
      breakers: breakers.slice(0, MAX_SHOWN_BREAKERS),
      breakerCount: breakers.length,
      changes: this.breakers.changes,
      limiters,
      queues: shownQueues(this.queues),
      queueCount: this.queues.length,
      mostRefused: traffic
        .mostRefused(MOST_REFUSED)
        .map(({ scope, key, count }) => ({ scope: displayName(scope), key: displayName(key), count })),
    };
    return shiftTimes(overview, RealDate.now() - overview.nowMs);
  }

  #sample(): void {
    const { traffic } = this.#engine;
    const nowMs = systemClock.now();
    const seconds = Math.max(nowMs - this.#sampledMs, 1) / 1000;
    const { requests } = this.#engine.info();
    this.#serverHistory.add(nowMs, (requests - this.#requests) / seconds, ...this.latency.takePercentiles());
    for (const counts of traffic.limiters) {
      const { history = new History(2), admitted = 0, refused = 0 } = this.#limiters.get(counts) ?? {};
      history.add(nowMs, (counts.admitted - admitted) / seconds, (counts.refused - refused) / seconds);
      this.#limiters.set(counts, { history, admitted: counts.admitted, refused: counts.refused });
    }
    [this.#sampledMs, this.#requests] = [nowMs, requests];
    traffic.onSample();
    if (nowMs >= this.#periodEndsMs) {
      this.#periodEndsMs = nowMs + HISTORY_MS;
      traffic.endPeriod();
    }
    if (nowMs - this.#lastReadMs > ACTIVE_MS) void this.#breakerListing.refresh(IDLE_SHARE);
  }
}
