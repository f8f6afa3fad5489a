import { BATCH } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { type Item, NO_LIST } from '../../protocol/wire/items.js';
import type { Address, Request, Upcoming } from '../../protocol/wire/request.js';
import { DEFAULT_LIMITS, type Limits, MAX_VALUE_BYTES } from '../../protocol/wire/size-bounds.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { forget, meaningOf, swapKeyspace } from '../commands/index.js';
import type { Context, Embedded } from '../commands/meaning.js';
import { roomFor } from '../commands/redis/lookup.js';
import { Audiences } from '../engine/audiences.js';
import { Channels } from '../engine/channels.js';
import { Collector } from '../engine/collector.js';
import { type Gate, NO_GATE } from '../engine/commit-barrier.js';
import type { Engine } from '../engine/engine.js';
import { type Facts, factsOf, type Roll } from '../engine/facts.js';
import { unexpectedFault } from '../engine/internal-error.js';
import { LimitTraffic } from '../engine/limit-traffic.js';
import { NOBODY, type Session } from '../engine/session.js';
import { ANSWERED, type Retry, Waiters } from '../engine/waiters.js';
import { Watches } from '../engine/watches.js';
import type { Stage } from '../journal/player.js';
import { Store, type StoreSettings } from '../journal/store.js';
import type { EvictionPolicy } from '../keyspace/eviction.js';
import { Keyspace } from '../keyspace/keyspace.js';
import type { MemoryLimits } from '../keyspace/room.js';
import { scheduleSweeps } from '../keyspace/sweep-schedule.js';
import type { Log } from '../log.js';
import { Backups, type Host } from './backups.js';
import { TakenValues } from './taken-values.js';
import { Writes } from './writes.js';

/** What is stored opens whole, whatever the flags have become. */
const WIDEST_LIMITS: Limits = { ...DEFAULT_LIMITS, maxValueSize: MAX_VALUE_BYTES };

export interface EngineOptions {
  readonly limits: Limits;
  readonly memory: MemoryLimits;
  readonly eviction: EvictionPolicy;
  /** Absent for no persistence. */
  readonly storage: StoreSettings | undefined;
  readonly clients: Roll;
  readonly clock: Clock;
  readonly log: Log;
}

/** Runs commands on a keyspace in this process, each to completion. */
export class EmbeddedEngine implements Engine, Context, Embedded, Host {
  keyspace = new Keyspace();
  readonly waiters: Waiters;
  readonly watches = new Watches();
  readonly channels = new Channels();
  readonly traffic = new LimitTraffic();
  readonly breakerClients = new Audiences<number>('breakers');
  readonly backups: Backups;
  readonly store: Store | undefined;
  readonly clients: Roll;
  readonly embedded: Embedded = this;
  readonly waitedMs = 0;
  taken: TakenValues | undefined = undefined;
  limits = WIDEST_LIMITS;
  mayWait = false;
  startedMs = -Infinity;
  nowMs = 0;
  /** Starts at the time in microseconds. No server grants a million a second, so the next to start is above it. */
  lastToken = Date.now() * 1000;
  readonly #options: EngineOptions;
  readonly #writes = new Writes(this);
  /** Runs ahead of the given clock if that has been set back since the data was stored. */
  readonly #clock: Clock;
  readonly #bornMs: number;
  #aheadMs = 0;
  /** Set once the stored data has been played. */
  #sweeps: Timer | undefined = undefined;
  #hasChanged = false;

  constructor(options: EngineOptions) {
    const { clock, storage, log } = options;
    this.#options = options;
    this.#bornMs = clock.now();
    this.#clock = {
      now: () => clock.now() + this.#aheadMs,
      after: (ms, callback) => clock.after(ms, callback),
    };
    this.clients = options.clients;
    this.waiters = new Waiters(this.#clock, {
      apart: (work) => this.#apart(work),
      retry: (request, retry) => this.#retry(request, retry),
    });
    this.backups = new Backups(this, clock);
    this.store = storage && new Store(storage, this, clock, log);
  }

  get gate(): Gate {
    return this.store?.journal ?? NO_GATE;
  }

  /** No limit applies to what is stored, so that it always opens whole. */
  async open(): Promise<void> {
    const { clock, log, limits } = this.#options;
    if (!(await this.store?.open())) this.startedMs = clock.now();
    this.#aheadMs = Math.max(this.nowMs - clock.now(), 0);
    if (this.#aheadMs > 0)
      log.warn('the clock is behind the stored data, whose time goes on', { behindMs: this.#aheadMs });
    this.#writes.journal = this.store?.journal;
    this.taken = this.store && new TakenValues(this.gate, (push) => this.#putBack(push));
    this.limits = limits;
    this.mayWait = true;
    this.beginBatch();
    this.#use(this.keyspace);
  }

  facts(): Facts {
    const { clock, eviction, memory } = this.#options;
    const journal = this.store?.journal;
    return factsOf(this.clients, {
      engine: 'embedded',
      ready: Number(this.#sweeps !== undefined),
      uptimeMs: clock.now() - this.#bornMs,
      entries: this.keyspace.entries,
      usedMemory: this.keyspace.room.usedBytes,
      maxMemory: memory.maxBytes,
      eviction,
      journal: journal === undefined ? 'off' : journal.failure === undefined ? 'ok' : 'failing',
      journalBytes: journal?.size ?? 0,
    });
  }

  beginBatch(): void {
    this.nowMs = this.#clock.now();
  }

  expect(coming: Upcoming): void {
    this.keyspace.prefetch(coming);
  }

  execute(request: Request, session: Session): true {
    this.#run(request, session);
    this.#writes.wakeReady();
    return true;
  }

  inTurn(_session: Session, work: () => void): true {
    work();
    return true;
  }

  /** A command fails here only if a repair has dropped what came before it. */
  replay(request: Request): void {
    try {
      meaningOf(request.command)(request, NOBODY, this);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
    }
  }

  skipRecord(): void {
    this.#hasChanged = false;
  }

  record(address: Address): void {
    this.#writes.record(address);
  }

  noteTake(address: Address, isAdmitted: boolean): void {
    this.traffic.note(address, isAdmitted);
  }

  announce(address: Address, view: Item, concerns?: (client: number) => boolean): void {
    this.breakerClients.at(address)?.tell('breaker', view, concerns);
  }

  nextToken(): number {
    return ++this.lastToken;
  }

  startAfresh(): void {
    if (this.#sweeps === undefined) this.keyspace = new Keyspace();
    else this.#use(new Keyspace());
  }

  swap({ keyspace, nowMs, lastToken }: Stage): void {
    this.#aheadMs += Math.max(nowMs - this.#clock.now(), 0);
    this.lastToken = Math.max(this.lastToken, lastToken);
    this.#apart(() => {
      swapKeyspace(this, () => this.#use(keyspace));
      this.watches.touchAll(this.#writes.exists);
      this.waiters.wakeAll();
    });
  }

  leave(session: Session, reason: SiderError, done: () => void): void {
    this.#apart(() => {
      this.waiters.cancelAll(session, reason);
      this.backups.end(session);
      forget(session, this);
    });
    done();
  }

  async close(): Promise<void> {
    this.#sweeps?.cancel();
    this.beginBatch();
    await this.store?.close();
  }

  #use(keyspace: Keyspace): void {
    this.keyspace = keyspace;
    keyspace.room.limitTo(this.#options.memory);
    if (this.#options.eviction === 'lru') keyspace.trackUse();
    this.#sweeps?.cancel();
    this.#sweeps = scheduleSweeps(keyspace, this.#clock, () => this.#apart(() => this.#writes.noteLapses()));
  }

  #apart(work: () => void): void {
    this.beginBatch();
    work();
    this.#writes.wakeReady();
  }

  #run(request: Request, session: Session): void {
    const { command } = request;
    const writes = this.#writes;
    try {
      if (!command.writes) {
        meaningOf(command)(request, session, this);
        return writes.noteLapses();
      }
      if (command === BATCH) return this.#runBatch(request, session);
      // Admitting may end the journal's record, so a batch does it once, before its first command.
      if (this.mayWait) writes.journal?.admit();
      if (!command.frees && writes.mayLackRoom(request)) writes.makeRoom(request.dataBytes);
      writes.before(request);
      this.#hasChanged = true;
      meaningOf(command)(request, session, this);
      writes.after(request, this.#hasChanged);
    } catch (error) {
      session.error(
        request.id,
        error instanceof SiderError ? error : unexpectedFault(command, error, this.#options.log),
      );
    }
  }

  /** Whether the disk or the memory refuses it is settled before any of it runs. */
  #runBatch({ id, parts }: Request, session: Session): void {
    const hasChanged = this.watches.hasChanged(session, this.#writes.exists);
    this.watches.end(session);
    if (hasChanged) return session.item(id, NO_LIST);
    if (parts.some(({ command }) => command.writes)) this.#writes.journal?.admit();
    const bytes = parts.reduce(
      (sum, part) => sum + (part.command.writes && !part.command.frees ? roomFor(part) : 0),
      0,
    );
    if (bytes > 0) {
      this.#writes.makeRoom(bytes);
      this.keyspace.room.check(bytes);
    }
    const replies: Item[] = [];
    const collector = new Collector((reply) => replies.push(reply), session);
    this.mayWait = false;
    this.keyspace.room.overdraw(4 * bytes, () => parts.forEach((part) => this.#run(part, collector)));
    this.mayWait = true;
    session.item(id, replies);
  }

  #retry(request: Request, retry: Retry): number {
    if (!request.command.writes) return retry(request);
    this.#writes.before(request);
    const nextTryMs = retry(request);
    if (nextTryMs === ANSWERED) this.#writes.after(request, true);
    return nextTryMs;
  }

  #putBack(push: Request): void {
    this.#writes.before(push);
    this.keyspace.room.overdraw(Infinity, () => this.replay(push));
    this.#writes.journal!.next().command(push);
  }
}
