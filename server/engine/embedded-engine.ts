import { SiderError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import { type Address, KEY_SLOT, type Request } from '../../protocol/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { forget, meaningOf, swapKeyspace } from '../commands/index.js';
import type { Context } from '../commands/meaning.js';
import type { Journal } from '../journal/journal.js';
import type { Stage } from '../journal/player.js';
import { Store, type StoreSettings } from '../journal/store.js';
import type { EvictionPolicy } from '../keyspace/eviction.js';
import { ABSENT, Keyspace } from '../keyspace/keyspace.js';
import type { MemoryLimits } from '../keyspace/room.js';
import { scheduleSweeps } from '../keyspace/sweep-schedule.js';
import type { Log } from '../log.js';
import { Audiences } from './audiences.js';
import { Backups, type Host } from './backups.js';
import { type Engine, type Gate, NO_GATE, NOBODY, type Roll, type Session } from './engine.js';
import { ANSWERED, type Retry, Waiters } from './waiters.js';

/** What a write may need beside its own bytes: a record, a scope, an object and a part of the table. */
const WRITE_MARGIN_BYTES = 128 * 1024;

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
export class EmbeddedEngine implements Engine, Context, Host {
  keyspace = new Keyspace();
  readonly waiters: Waiters;
  readonly subscribers = new Audiences<true>('subscriptions');
  readonly breakerClients = new Audiences<number>('breakers');
  readonly backups: Backups;
  readonly store: Store | undefined;
  readonly limits: Limits;
  readonly clients: Roll;
  startedMs = -Infinity;
  nowMs = 0;
  /** Starts at the time in microseconds. No server grants a million a second, so the next to start is above it. */
  lastToken = Date.now() * 1000;
  readonly #options: EngineOptions;
  /** Runs ahead of the given clock if that has been set back since the data was stored. */
  readonly #clock: Clock;
  #aheadMs = 0;
  /** Set once the stored data has been played. */
  #journal: Journal | undefined = undefined;
  #sweeps: Timer | undefined = undefined;
  #needsRecord = false;

  constructor(options: EngineOptions) {
    const { clock, storage, log } = options;
    this.#options = options;
    this.#clock = {
      now: () => clock.now() + this.#aheadMs,
      after: (ms, callback) => clock.after(ms, callback),
    };
    this.limits = options.limits;
    this.clients = options.clients;
    this.waiters = new Waiters(this.#clock, {
      begin: () => this.beginBatch(),
      retry: (request, retry) => this.#retry(request, retry),
    });
    this.backups = new Backups(this, clock);
    this.store = storage && new Store(storage, this, clock, log);
  }

  get gate(): Gate {
    return this.store?.journal ?? NO_GATE;
  }

  /** Loads what is stored. No limit applies to that, so that it always opens whole. */
  async open(): Promise<void> {
    const { clock, log } = this.#options;
    if (!(await this.store?.open())) this.startedMs = clock.now();
    this.#aheadMs = Math.max(this.nowMs - clock.now(), 0);
    if (this.#aheadMs > 0)
      log.warn('the clock is behind the stored data, whose time goes on', { behindMs: this.#aheadMs });
    this.#journal = this.store?.journal;
    this.beginBatch();
    this.#use(this.keyspace);
  }

  beginBatch(): void {
    this.nowMs = this.#clock.now();
  }

  execute(request: Request, session: Session): void {
    try {
      if (request.command.writes) {
        this.#beforeWrite(request);
        meaningOf(request.command)(request, session, this);
        this.#afterWrite(request);
        if (request.has(KEY_SLOT)) this.waiters.wake(request);
      } else {
        meaningOf(request.command)(request, session, this);
        this.#noteLapses();
      }
    } catch (error) {
      session.error(request.id, error instanceof SiderError ? error : this.#fault(request, error));
    }
  }

  /** A command fails here only if a repair has dropped what came before it. */
  replay(request: Request): void {
    const { waitSlot } = request.command;
    if (waitSlot >= 0) request.setNumber(waitSlot, 0);
    try {
      meaningOf(request.command)(request, NOBODY, this);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
    }
  }

  skipRecord(): void {
    this.#needsRecord = false;
  }

  record(address: Address): void {
    const recorder = this.#journal?.next();
    if (recorder === undefined) return;
    const entry = this.keyspace.find(address, this.nowMs);
    if (entry === ABSENT) recorder.delete(address);
    else for (const part of recorder.put(this.keyspace, entry)) recorder.part(address, part);
  }

  nextToken(): number {
    return ++this.lastToken;
  }

  swap({ keyspace, nowMs, lastToken }: Stage): void {
    this.#aheadMs += Math.max(nowMs - this.#clock.now(), 0);
    this.lastToken = Math.max(this.lastToken, lastToken);
    this.beginBatch();
    swapKeyspace(this, () => this.#use(keyspace));
  }

  leave(session: Session, reason: SiderError): void {
    this.beginBatch();
    this.waiters.cancelAll(session, reason);
    this.backups.end(session);
    forget(session, this);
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
    this.#sweeps = scheduleSweeps(keyspace, this.#clock, () => {
      this.beginBatch();
      this.#noteLapses();
    });
  }

  #beforeWrite(request: Request): void {
    this.#journal?.admit();
    if (!request.command.frees)
      this.#makeRoom(request.dataBytes + Math.min(WRITE_MARGIN_BYTES, this.keyspace.room.maxBytes / 16));
    if (request.has(KEY_SLOT)) this.keyspace.beforeChange(request, this.nowMs);
    this.#needsRecord = true;
  }

  /** The one place that every write passes through. */
  #afterWrite(request: Request): void {
    if (!this.#needsRecord) this.#noteLapses();
    else if (request.command.replays) this.#journal?.next().command(request);
    else this.record(request);
  }

  #retry(request: Request, retry: Retry): number {
    this.keyspace.beforeChange(request, this.nowMs);
    const nextTryMs = retry(request);
    if (nextTryMs === ANSWERED) {
      if (request.command.replays) this.#journal?.next().command(request);
      else this.record(request);
    }
    return nextTryMs;
  }

  /** If there is still no room, the command is refused when it asks for some. */
  #makeRoom(bytes: number): void {
    const { keyspace } = this;
    if (keyspace.room.has(bytes)) return;
    keyspace.reclaim(this.nowMs);
    if (bytes > keyspace.room.maxBytes) return;
    while (!keyspace.room.has(bytes)) {
      const address = keyspace.evict(this.nowMs);
      if (address === undefined) return;
      this.#journal?.next().delete(address);
    }
  }

  /** Stores the time when something has run out, so that a clock that is set back cannot revive it. */
  #noteLapses(): void {
    if (!this.keyspace.hasLapses) return;
    this.keyspace.hasLapses = false;
    if (this.#journal?.failure === undefined) this.#journal?.next().stamp();
  }

  #fault({ command }: Request, error: unknown): SiderError {
    const stack = error instanceof Error ? error.stack : String(error);
    this.#options.log.error('a command failed unexpectedly', { command: command.name, stack });
    return new SiderError('INTERNAL', `${command.name} failed unexpectedly; the server's log has the cause`);
  }
}
