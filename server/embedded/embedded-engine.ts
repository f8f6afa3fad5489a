import { BATCH, LIMIT_TAKE_ALL } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { withoutReplyBounds } from '../../protocol/wire/reply-bounds.js';
import type { Address, Request, UpcomingKeys } from '../../protocol/wire/request.js';
import { DEFAULT_SIZE_BOUNDS, MAX_VALUE_BYTES, type SizeBounds } from '../../protocol/wire/size-bounds.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { RealDate } from '../../runtime/real-timers.js';
import { leaveBreakers } from '../commands/breaker.js';
import type { OverrideChange } from '../commands/handler.js';
import { dropEndedLeases, expireLeases, heldLocks, lockType, restoreLocks } from '../commands/lock.js';
import { Channels } from '../engine/channels.js';
import { type CommitBarrier, NO_BARRIER } from '../engine/commit-barrier.js';
import type { Engine } from '../engine/engine.js';
import type { EventLog } from '../engine/event-log.js';
import type { Actor, NewEvent } from '../engine/event.js';
import { internalError } from '../engine/internal-error.js';
import { LeaseHolders } from '../engine/lease-holders.js';
import { LimitTraffic } from '../engine/limit-traffic.js';
import type { Overrides } from '../engine/overrides.js';
import { type ClientRegistry, type ServerInfo, serverInfoOf } from '../engine/server-info.js';
import { NULL_SESSION, type Session } from '../engine/session.js';
import { Subscribers } from '../engine/subscribers.js';
import { ANSWERED, type Retry, Waiters } from '../engine/waiters.js';
import { Watches } from '../engine/watches.js';
import { NO_OFFSETS } from '../journal/clock-offsets.js';
import { Persistence, type PersistenceSettings } from '../journal/persistence.js';
import type { ReplayTarget } from '../journal/replayer.js';
import type { EntryType } from '../keyspace/entry-type.js';
import type { EvictionPolicy } from '../keyspace/eviction.js';
import { type Entry, Keyspace } from '../keyspace/keyspace.js';
import { type MemoryLimits, OutOfMemoryError } from '../keyspace/memory-budget.js';
import { scheduleSweeps } from '../keyspace/sweep-schedule.js';
import type { Log } from '../log.js';
import { Backups, type BackupTarget } from './backups.js';
import { Batches } from './batches.js';
import type { BootClock } from './boot-clock.js';
import { type EmbeddedContext, handlerOf } from './handlers.js';
import { checkLoadFits } from './load-check.js';
import { OperatorState } from './operator-state.js';
import { PopUndoLog } from './pop-undo-log.js';
import { ServerClock } from './server-clock.js';
import { Writes } from './writes.js';

/** These bounds apply during replay, so that stored data still loads after the size flags have been lowered. */
const MAX_SIZE_BOUNDS: SizeBounds = { ...DEFAULT_SIZE_BOUNDS, maxValueSize: MAX_VALUE_BYTES };
/** Evicting the very entry that a write changes can raise the room that the write needs. */
const MAX_WRITE_TRIES = 3;
const WARNING_INTERVAL_MS = 60_000;

export interface EmbeddedOptions {
  readonly sizeBounds: SizeBounds;
  readonly memory: MemoryLimits;
  readonly eviction: EvictionPolicy;
  /** Undefined if the server runs without persistence. */
  readonly storage: PersistenceSettings | undefined;
  readonly clients: ClientRegistry;
  readonly clock: Clock;
  readonly bootClock: BootClock | undefined;
  readonly log: Log;
}

/** Runs commands on a keyspace in this process, each to completion. */
export class EmbeddedEngine implements Engine, EmbeddedContext, BackupTarget {
  keyspace = new Keyspace();
  readonly waiters: Waiters;
  readonly watches = new Watches();
  readonly channels = new Channels();
  readonly traffic = new LimitTraffic();
  readonly breakerClients = new Subscribers<number>('breakers');
  readonly leaseHolders: LeaseHolders;
  readonly eventLog: EventLog;
  readonly overrides: Overrides;
  readonly backups: Backups;
  readonly persistence: Persistence | undefined;
  readonly clients: ClientRegistry;
  readonly waitedMs = 0;
  undoLog: PopUndoLog | undefined = undefined;
  sizeBounds = MAX_SIZE_BOUNDS;
  mayBlock = false;
  startedMs = -Infinity;
  nowMs = 0;
  offsets = NO_OFFSETS;
  /**
   * The last fencing token. It starts at the time in microseconds. No server grants a million locks a second, so
   * a server that starts later begins above every earlier token.
   */
  lastToken = RealDate.now() * 1000;
  readonly #options: EmbeddedOptions;
  readonly #writes = new Writes(this);
  readonly #batches = new Batches(this, this.#writes, (part, session) => this.#run(part, session));
  readonly #clock: ServerClock;
  readonly #operatorState: OperatorState;
  readonly #createdMs: number;
  /** Set once the stored data has been replayed. */
  #sweeps: Timer | undefined = undefined;
  /** Those that FLUSHALL or a restore has replaced, and that a snapshot still keeps in memory. */
  #replacedKeyspaces: Keyspace[] = [];
  #hasChanged = false;
  #nextWarningMs = 0;

  constructor(options: EmbeddedOptions) {
    const { clock, storage, log } = options;
    this.#options = options;
    this.#createdMs = clock.now();
    this.#clock = new ServerClock(clock, options.bootClock);
    this.clients = options.clients;
    this.waiters = new Waiters(this.#clock, {
      runInBackground: (work) => this.#runInBackground(work),
      retry: (request, retry) => this.#retry(request, retry),
    });
    this.leaseHolders = new LeaseHolders(clock);
    const operatorContext = {
      records: () => this.#writes.records,
      wallNow: () => this.nowMs + this.offsets.wallMs,
    };
    this.#operatorState = new OperatorState(operatorContext, this.leaseHolders, log);
    this.eventLog = this.#operatorState.events;
    this.overrides = this.#operatorState.overrides;
    this.backups = new Backups(this, clock);
    this.persistence = storage && new Persistence(storage, this, clock, log);
  }

  get barrier(): CommitBarrier {
    return this.persistence?.journal ?? NO_BARRIER;
  }

  get clockShiftMs(): number {
    return this.#clock.shiftMs;
  }

  /** The size and memory limits take effect only after the replay, so that no stored data is left out. */
  async open(): Promise<void> {
    const { log, sizeBounds } = this.#options;
    if (await this.persistence?.open()) {
      const behindMs = this.#clock.continueFrom(this.nowMs, this.offsets);
      if (behindMs > 0) log.warn('the clock is behind the stored data, whose time goes on', { behindMs });
    } else this.startedMs = this.#clock.now();
    this.#writes.journal = this.persistence?.journal;
    this.undoLog = this.persistence && new PopUndoLog(this.barrier, (push) => this.#undoPop(push));
    this.sizeBounds = sizeBounds;
    this.mayBlock = true;
    this.readClock();
    this.#readOffsets();
    this.#useKeyspace(this.keyspace);
  }

  info(): ServerInfo {
    const { clock, eviction, memory } = this.#options;
    const journal = this.persistence?.journal;
    return serverInfoOf(this.clients, {
      engine: 'embedded',
      ready: Number(this.#sweeps !== undefined),
      uptimeMs: clock.now() - this.#createdMs,
      entries: this.keyspace.entries,
      usedMemory: this.keyspace.memory.usedBytes,
      maxMemory: memory.maxBytes,
      usedHeap: this.keyspace.memory.heapBytes,
      maxHeap: memory.maxHeapBytes,
      eviction,
      journal: journal === undefined ? 'off' : journal.failure === undefined ? 'ok' : 'failing',
      journalBytes: journal?.size ?? 0,
    });
  }

  readClock(): void {
    this.nowMs = this.#clock.now();
  }

  /** A command of the journal is replayed with the offsets that it first ran with. */
  wallNow(): number {
    if (this.#sweeps !== undefined) this.#readOffsets();
    return this.nowMs + this.offsets.wallMs;
  }

  prefetch(upcoming: UpcomingKeys): void {
    this.keyspace.prefetch(upcoming);
  }

  execute(request: Request, session: Session): true {
    this.#run(request, session);
    this.#writes.wakeReady();
    return true;
  }

  inOrder(_session: Session, work: () => void): true {
    work();
    return true;
  }

  /** Errors are ignored. A replayed command can fail only if a repair has dropped an earlier record. */
  replay(request: Request): void {
    try {
      withoutReplyBounds(() => handlerOf(request.command)(request, NULL_SESSION, this));
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
    }
  }

  afterRecord(): void {
    checkLoadFits(this.keyspace.memory.heapBytes, this.#options.memory);
  }

  markUnchanged(): void {
    this.#hasChanged = false;
  }

  recordEntry(address: Address): void {
    this.#writes.record(address);
  }

  recordChange(address: Address, type: EntryType, part: Buffer): void {
    this.#writes.recordChange(address, type, part);
  }

  /** A command of the journal logs nothing when it is replayed, because the journal has its events too. */
  recordEvent(event: NewEvent): void {
    if (this.#sweeps !== undefined) this.#operatorState.recordEvent(event);
  }

  changeOverrides(change: OverrideChange): void {
    this.#operatorState.changeOverrides(change);
  }

  countTakes(address: Address, admitted: number, refused: number, isShadow?: boolean): void {
    this.traffic.count(address, admitted, refused, isShadow);
  }

  revokeLeases(address: Address): void {
    this.leaseHolders.revoke(address);
  }

  pushBreakerView(address: Address, view: Item, isRecipient?: (client: number) => boolean): void {
    this.breakerClients.at(address)?.push('breaker', view, isRecipient);
  }

  nextToken(): number {
    return ++this.lastToken;
  }

  resetKeyspace(): void {
    if (this.#sweeps === undefined) this.keyspace = new Keyspace();
    else this.#useKeyspace(new Keyspace());
  }

  /** The backup's deadlines are in the time of the server that made it, so this server takes up that time. */
  swap(staged: ReplayTarget, actor: Actor | undefined): void {
    const { keyspace, nowMs, lastToken, offsets } = staged;
    const { entries } = keyspace;
    this.lastToken = Math.max(this.lastToken, lastToken);
    this.#runInBackground(() => {
      // Held locks survive the restore. Otherwise a lock could be granted twice.
      const locks = heldLocks(this);
      const { shiftMs } = this.#clock;
      this.#clock.continueFrom(nowMs, offsets);
      const movedMs = this.#clock.shiftMs - shiftMs;
      this.nowMs += movedMs;
      this.startedMs += movedMs;
      this.#readOffsets();
      for (const [lock] of locks) lock.shift(movedMs);
      this.#useKeyspace(keyspace);
      this.#operatorState.restore(staged);
      this.recordEvent({ type: 'restore', details: { entries }, actor });
      dropEndedLeases(this);
      restoreLocks(locks, this);
      for (const [, address] of locks) this.recordEntry(address);
      for (const { address } of this.breakerClients.all()) this.pushBreakerView(address, null);
      this.watches.touchAll(this.#writes.exists);
      this.waiters.wakeAll();
    });
  }

  endSession(session: Session, reason: SiderError, done: () => void): void {
    this.#runInBackground(() => {
      this.waiters.cancelAll(session, reason);
      this.backups.end(session);
      this.channels.unsubscribeAll(session);
      this.watches.end(session);
      leaveBreakers(session, this);
    });
    done();
  }

  async close(): Promise<void> {
    this.#sweeps?.cancel();
    this.leaseHolders.close();
    this.readClock();
    this.#readOffsets();
    await this.persistence?.close();
  }

  #useKeyspace(keyspace: Keyspace): void {
    this.#replacedKeyspaces.push(this.keyspace);
    this.keyspace = keyspace;
    keyspace.onExpire = (entry) => this.#onExpire(keyspace, entry);
    this.#countOtherKeyspaces();
    keyspace.memory.setLimits(this.#options.memory);
    keyspace.memory.evicts = this.#options.eviction === 'lru';
    if (keyspace.memory.evicts) keyspace.enableLru();
    this.#sweeps?.cancel();
    this.#sweeps = scheduleSweeps(keyspace, this.#clock, () =>
      this.#runInBackground(() => {
        this.#readOffsets();
        this.#countOtherKeyspaces();
        this.overrides.prune(this.nowMs);
        this.#writes.recordExpiry();
      }),
    );
  }

  /** The lock's removal is stored with its events. Otherwise it would expire, and be logged, again after a restart. */
  #onExpire(keyspace: Keyspace, entry: Entry): void {
    if (keyspace !== this.keyspace || keyspace.typeOf(entry) !== lockType) return;
    // The sweep reads the clock for itself.
    this.nowMs = Math.max(this.nowMs, keyspace.deadlineOf(entry));
    const address = keyspace.addressOf(entry);
    expireLeases(keyspace.objectOf(lockType, entry), address, this);
    this.#writes.records?.delete(address);
  }

  #countOtherKeyspaces(): void {
    this.#replacedKeyspaces = this.#replacedKeyspaces.filter((old) => old.isSnapshotting);
    this.keyspace.memory.otherHeapBytes = this.#replacedKeyspaces.reduce(
      (sum, { memory }) => sum + memory.heapBytes - memory.otherHeapBytes,
      this.backups.stagedHeapBytes,
    );
  }

  #readOffsets(): void {
    const offsets = this.#clock.offsets();
    if (offsets === this.offsets) return;
    this.offsets = offsets;
    this.#writes.recordTime();
  }

  #runInBackground(work: () => void): void {
    this.readClock();
    work();
    this.#writes.wakeReady();
  }

  #run(request: Request, session: Session): void {
    const { command } = request;
    const writes = this.#writes;
    try {
      if (!command.writes) {
        handlerOf(command)(request, session, this);
        return writes.recordExpiry();
      }
      if (command === BATCH) return this.#batches.run(request, session);
      if (command === LIMIT_TAKE_ALL) return this.#batches.takeAll(request, session);
      // This check may commit the journal's record, which would split a batch. So a batch checks once, before its
      // first command, and `mayBlock` is false while it runs.
      if (this.mayBlock) writes.journal?.checkWritable();
      writes.before(request);
      this.#write(request, session);
      writes.after(request, this.#hasChanged);
    } catch (error) {
      if (error instanceof OutOfMemoryError) this.#warnOfFullMemory(error);
      session.error(
        request.id,
        error instanceof SiderError ? error : internalError(command, error, this.#options.log),
      );
    }
  }

  #warnOfFullMemory({ message }: OutOfMemoryError): void {
    if (this.nowMs < this.#nextWarningMs) return;
    this.#nextWarningMs = this.nowMs + WARNING_INTERVAL_MS;
    this.#options.log.warn('writes are being refused', { cause: message });
  }

  /** A handler throws before it changes anything, so a write that finds no room can run again once there is some. */
  #write(request: Request, session: Session): void {
    const { keySlot } = request;
    for (let tries = 1; ; tries++) {
      try {
        this.#hasChanged = true;
        return handlerOf(request.command)(request, session, this);
      } catch (error) {
        if (!(error instanceof OutOfMemoryError) || tries === MAX_WRITE_TRIES) throw error;
        if (!this.#writes.makeRoom(error.needed)) throw error;
        request.at(keySlot);
      }
    }
  }

  #retry(request: Request, retry: Retry): number {
    if (!request.command.writes) return retry(request);
    // A pop that is not stored is undone. A grant is not, and its client would never hear of it.
    const { journal } = this.#writes;
    if (journal?.failure !== undefined && !request.command.replays) journal.checkWritable();
    this.#writes.before(request);
    // A handler may serve waiters before it has ended.
    const hasCommandChanged = this.#hasChanged;
    this.#hasChanged = true;
    try {
      const nextTryMs = retry(request);
      if (nextTryMs === ANSWERED) this.#writes.after(request, this.#hasChanged);
      return nextTryMs;
    } finally {
      this.#hasChanged = hasCommandChanged;
    }
  }

  #undoPop(push: Request): void {
    this.#writes.before(push);
    this.keyspace.memory.overcommit(Infinity, () => this.replay(push));
    this.#writes.journal!.next().command(push);
  }
}
