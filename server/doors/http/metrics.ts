import type * as Prometheus from 'prom-client';
import type { BreakerSummary, DisplayName, QueueSummary } from '../../../protocol/dashboard.js';
import { textOf } from '../../../protocol/quote.js';
import { STATES } from '../../../protocol/rules/breaker/circuit.js';
import { NO_USER, type User } from '../../access/user.js';
import type { Engine } from '../../engine/engine.js';
import type { ServerInfo } from '../../engine/server-info.js';
import { MAX_SHOWN_BREAKERS } from '../../monitor/breaker-tracker.js';
import { mayReadScope } from '../../monitor/display-name.js';
import type { Monitor } from '../../monitor/monitor.js';

type Sample = readonly [labels: Record<string, string>, value: number];

const JOB_STATES = ['ready', 'delayed', 'leased', 'dead'] as const;
const LATENCY_BUCKETS = [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1];

/**
 * The Prometheus metrics, which are read afresh at each scrape. `MAX_SHOWN_BREAKERS`, `MAX_LIMITERS` and
 * `MAX_LISTED_QUEUES` bound the number of labels.
 */
export class Metrics {
  readonly #prometheus: typeof Prometheus;
  readonly #registry: Prometheus.Registry;
  /** The user of the scrape that is running. Scrapes run one after another. */
  #user = NO_USER;
  #lastScrape: Promise<unknown> = Promise.resolve();

  /** prom-client is loaded for the first scrape, so that starting does not wait for it. */
  static async load(engine: Engine, monitor: Monitor): Promise<Metrics> {
    return new Metrics(await import('prom-client'), engine, monitor);
  }

  private constructor(prometheus: typeof Prometheus, engine: Engine, monitor: Monitor) {
    this.#prometheus = prometheus;
    this.#registry = new prometheus.Registry();
    this.#addServer(() => engine.info());
    const isShown = ({ scope }: { scope: DisplayName }): boolean => mayReadScope(this.#user, scope);
    this.#addBreakers(() => monitor.breakers.all.filter(isShown));
    this.#addQueues(() => monitor.queues.filter(isShown));
    this.#add(
      'sider_limit_decisions_total',
      'Takes that this process has answered',
      ['scope', 'limiter', 'result'],
      () =>
        monitor.limitersFor(this.#user).flatMap(({ scope, name, admitted, refused, shadowRefused }) =>
          Object.entries({
            admitted,
            refused,
            ...(shadowRefused > 0 && { shadow_refused: shadowRefused }),
          }).map(([result, count]): Sample => [
            { scope: textOf(scope), limiter: textOf(name), result },
            count,
          ]),
        ),
    );
    const latency = new prometheus.Histogram({
      name: 'sider_request_duration_seconds',
      help: 'A sample of the times from reading requests to having their replies',
      buckets: LATENCY_BUCKETS,
      registers: [this.#registry],
    });
    monitor.latency.listener = (seconds) => latency.observe(seconds);
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  /** It has only the scopes that the user may read. */
  textFor(user: User): Promise<string> {
    const text = this.#lastScrape.then(() => {
      this.#user = user;
      return this.#registry.metrics();
    });
    this.#lastScrape = text.catch(() => {}).then(() => {});
    return text;
  }

  #addServer(info: () => ServerInfo): void {
    const add = (name: string, help: string, read: (now: ServerInfo) => number): void =>
      this.#add(name, help, [], () => [[{}, read(info())]]);
    this.#add('sider_build_info', 'The version and the engine', ['version', 'engine'], () => [
      [{ version: info().version, engine: info().engine }, 1],
    ]);
    add('sider_ready', 'Whether the data is loaded and all of Redis is in reach', ({ ready }) => ready);
    add('sider_uptime_seconds', 'The time since the start', ({ uptimeMs }) => uptimeMs / 1000);
    add('sider_requests_total', 'Requests of all clients', ({ requests }) => requests);
    add('sider_connections', 'Connections that are open', ({ clients }) => clients);
    add('sider_connections_max', 'The value of --max-clients', ({ maxClients }) => maxClients);
    add(
      'sider_client_memory_used_bytes',
      'Buffers, waits and subscriptions of all connections',
      ({ clientMemory }) => clientMemory,
    );
    add(
      'sider_client_memory_max_bytes',
      'The value of --max-client-memory',
      ({ maxClientMemory }) => maxClientMemory,
    );
    add(
      'sider_client_heap_used_bytes',
      'What connections take of the V8 heap',
      ({ clientHeap }) => clientHeap,
    );
    add(
      'sider_client_heap_max_bytes',
      "The connections' share of the V8 heap",
      ({ maxClientHeap }) => maxClientHeap,
    );
    add(
      'process_resident_memory_bytes',
      'Resident memory of the process',
      ({ residentMemory }) => residentMemory,
    );
    add(
      'process_cpu_seconds_total',
      'User and system time of the process',
      () => (process.cpuUsage().user + process.cpuUsage().system) / 1e6,
    );
    if (info().engine === 'redis')
      return add('sider_redis_calls_total', 'Commands sent to Redis', ({ redisCalls }) => redisCalls);
    add('sider_entries', 'Entries in memory', ({ entries }) => entries);
    add('sider_memory_used_bytes', 'Memory that the data takes', ({ usedMemory }) => usedMemory);
    add('sider_memory_max_bytes', 'The value of --max-memory', ({ maxMemory }) => maxMemory);
    add('sider_heap_used_bytes', 'What the data takes of the V8 heap', ({ usedHeap }) => usedHeap);
    add('sider_heap_max_bytes', "The data's share of the V8 heap", ({ maxHeap }) => maxHeap);
    add(
      'sider_journal_failing',
      'Whether writes are refused because the journal cannot be written',
      ({ journal }) => Number(journal === 'failing'),
    );
    add(
      'sider_journal_bytes',
      'The size of the journal that is being written',
      ({ journalBytes }) => journalBytes,
    );
  }

  #addBreakers(all: () => BreakerSummary[]): void {
    const add = (name: string, help: string, read: (breaker: BreakerSummary) => number): void =>
      this.#add(`sider_breaker_${name}`, help, ['scope', 'breaker'], () =>
        all()
          .slice(0, MAX_SHOWN_BREAKERS)
          .map((each) => [{ scope: each.scope.text, breaker: each.key.text }, read(each)]),
      );
    this.#add('sider_breakers', 'Breakers by state, of at most 1,000', ['state'], () =>
      STATES.map((state) => [{ state }, all().filter((each) => each.state === state).length]),
    );
    add('open', 'Whether it is open or half-open', ({ state }) => Number(state !== 'closed'));
    add('held', 'Whether an operator holds it', ({ held }) => Number(held));
    add('calls', 'Calls in its window', ({ calls }) => calls);
    add('failures', 'Failures in its window', ({ failures }) => failures);
    add('clients', 'Connections of this process that use it', ({ clients }) => clients);
  }

  #addQueues(all: () => QueueSummary[]): void {
    const labelsOf = ({ scope, key }: QueueSummary): Sample[0] => ({ scope: scope.text, queue: key.text });
    const add = (name: string, help: string, read: (queue: QueueSummary) => number): void =>
      this.#add(`sider_jobs_${name}`, help, ['scope', 'queue'], () =>
        all().map((each) => [labelsOf(each), read(each)]),
      );
    this.#add('sider_jobs', 'Jobs by queue and state', ['scope', 'queue', 'state'], () =>
      all().flatMap((each) => JOB_STATES.map((state): Sample => [{ ...labelsOf(each), state }, each[state]])),
    );
    add(
      'oldest_ready_seconds',
      'How long the oldest ready job has been ready',
      ({ oldestReadyMs }) => oldestReadyMs / 1000,
    );
    add('dropped_total', 'Dead jobs that were dropped to keep within maxDead', ({ dropped }) => dropped);
  }

  /** Registers a counter if the name ends in `_total`, and otherwise a gauge. */
  #add(name: string, help: string, labelNames: string[], read: () => Sample[]): void {
    const collect = (): void => {
      metric.reset();
      for (const [labels, value] of read()) metric.inc(labels, value);
    };
    const options = { name, help, labelNames, collect, registers: [this.#registry] };
    const metric = name.endsWith('_total')
      ? new this.#prometheus.Counter(options)
      : new this.#prometheus.Gauge(options);
  }
}
