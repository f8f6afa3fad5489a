import {
  BREAKER_LIST_REASONS,
  JOBS_LIST,
  LIMIT_OVERRIDES,
  LOCK_LIST,
} from '../../protocol/commands/index.js';
import type { DisplayName, LockSummary, OverrideSummary, QueueSummary } from '../../protocol/dashboard.js';
import { systemClock } from '../../runtime/clock.js';
import { clearInterval, RealDate, setInterval } from '../../runtime/real-timers.js';
import type { User } from '../access/user.js';
import type { Engine } from '../engine/engine.js';
import type { LimiterCounts } from '../engine/limit-traffic.js';
import { BreakerTracker, MAX_SHOWN_BREAKERS } from './breaker-tracker.js';
import { displayName, mayReadScope } from './display-name.js';
import { History, HISTORY_MS } from './history.js';
import { LatencySampler } from './latency-sampler.js';
import { readLocks, readOverrides } from './operator-summaries.js';
import { PacedListing } from './paced-listing.js';
import { readQueues, shownQueues } from './queue-summaries.js';
import { type Recorded, shiftTimes } from './shift-times.js';

const SAMPLE_MS = 1000;
/**
 * Each listing, such as that of the breakers, takes at most this share of the time: the first if the dashboard or the
 * metrics were read in the last `ACTIVE_MS`, and otherwise the second.
 */
const [ACTIVE_SHARE, IDLE_SHARE] = [1 / 50, 1 / 500];
const ACTIVE_MS = 5000;
const MAX_SHOWN_ROWS = 50;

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
  readonly #lockListing: PacedListing;
  readonly #overrideListing: PacedListing;
  #locks: LockSummary[] = [];
  #overrides: OverrideSummary[] = [];
  readonly #serverHistory = new History(3);
  readonly #limiters = new WeakMap<LimiterCounts, { history: History; admitted: number; refused: number }>();
  #timer: NodeJS.Timeout | undefined = undefined;
  #sampledMs = systemClock.now();
  #periodEndsMs = this.#sampledMs + HISTORY_MS;
  #requests = 0;
  #lastReadMs = 0;

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#breakerListing = new PacedListing(engine, BREAKER_LIST_REASONS, (rows) =>
      this.breakers.update(rows, systemClock.now()),
    );
    this.#queueListing = new PacedListing(engine, JOBS_LIST, (rows) => (this.queues = readQueues(rows)));
    this.#lockListing = new PacedListing(engine, LOCK_LIST, (rows) => (this.#locks = readLocks(rows)));
    this.#overrideListing = new PacedListing(
      engine,
      LIMIT_OVERRIDES,
      // One more than is shown lets the page say that there are more.
      (rows) => (this.#overrides = readOverrides(rows, MAX_SHOWN_ROWS + 1)),
    );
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
    const listings = [this.#breakerListing, this.#queueListing, this.#lockListing, this.#overrideListing];
    await Promise.all(listings.flatMap(({ running }) => running ?? []));
  }

  /** Lists the breakers and job queues again for the dashboard or a scrape, unless that would exceed `ACTIVE_SHARE`. */
  async refreshForReader(): Promise<void> {
    this.#lastReadMs = systemClock.now();
    await this.#breakerListing.refresh(ACTIVE_SHARE);
    await this.#queueListing.refresh(ACTIVE_SHARE);
  }

  /** Like `refreshForReader`, and also lists what only the dashboard shows. */
  async refreshForDashboard(): Promise<void> {
    await this.refreshForReader();
    await this.#lockListing.refresh(ACTIVE_SHARE);
    await this.#overrideListing.refresh(ACTIVE_SHARE);
  }

  /** Lists again whatever it costs, so that an operator sees their own change at once. */
  async refresh(changed: 'breakers' | 'overrides'): Promise<void> {
    const listing = changed === 'breakers' ? this.#breakerListing : this.#overrideListing;
    await listing.running;
    await listing.refresh(Infinity);
  }

  /** Returns the limiters that the user may see. */
  limitersFor(user: User): LimiterCounts[] {
    const { limiters, others } = this.#engine.traffic;
    return limiters.filter((counts) =>
      counts === others ? user.grants.everyScope !== undefined : user.mayRead(counts.scope),
    );
  }

  /** It has only the scopes that the user may read. */
  overview(user: User): Recorded {
    const isShown = ({ scope }: { scope: DisplayName }): boolean => mayReadScope(user, scope);
    const [breakers, queues, locks] = [
      this.breakers.all.filter(isShown),
      this.queues.filter(isShown),
      this.#locks.filter(isShown),
    ];
    const overrides = this.#overrides.filter(isShown);
    const limiters = this.limitersFor(user).map((counts) => ({
      scope: displayName(counts.scope),
      name: displayName(counts.name),
      admitted: counts.admitted,
      refused: counts.refused,
      shadowRefused: counts.shadowRefused,
      series: this.#limiters.get(counts)?.history.series ?? [[], [], []],
    }));
    const { everyScope = null, byScope } = user.grants;
    const roles = [...byScope.keys()].map((name) => {
      const scope = Buffer.from(name, 'latin1');
      return [displayName(scope).id, user.roleIn(scope)!] as const;
    });
    const overview = {
      nowMs: systemClock.now(),
      user: { name: user.name, everyScope, roles },
      facts: this.#engine.info(),
      series: this.#serverHistory.series,
      breakers: breakers.slice(0, MAX_SHOWN_BREAKERS),
      breakerCount: breakers.length,
      limiters,
      overrides: overrides.slice(0, MAX_SHOWN_ROWS),
      overrideCount: overrides.length,
      locks: locks.slice(0, MAX_SHOWN_ROWS),
      lockCount: locks.length,
      queues: shownQueues(queues),
      queueCount: queues.length,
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
      const allRefused = counts.refused + counts.shadowRefused;
      history.add(nowMs, (counts.admitted - admitted) / seconds, (allRefused - refused) / seconds);
      this.#limiters.set(counts, { history, admitted: counts.admitted, refused: allRefused });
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
