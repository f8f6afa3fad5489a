import { SiderError } from '../../../protocol/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, describeAddress, type Request } from '../../../protocol/wire/request.js';
import type { SizeBounds } from '../../../protocol/wire/size-bounds.js';
import { breakerType } from '../../commands/breaker.js';
import { type Context, handlersByType, type OverrideChange } from '../../commands/handler.js';
import { SHARED_HANDLERS } from '../../commands/index.js';
import { jobsType } from '../../commands/jobs/queue-entry.js';
import { keepType } from '../../commands/keep.js';
import { expireLeases, lockType } from '../../commands/lock.js';
import { queueType } from '../../commands/queue.js';
import { hashType } from '../../commands/redis/hashes.js';
import { streamType } from '../../commands/redis/streams.js';
import type { Channels } from '../../engine/channels.js';
import type { EventLog } from '../../engine/event-log.js';
import type { NewEvent } from '../../engine/event.js';
import { internalError } from '../../engine/internal-error.js';
import type { LeaseHolders } from '../../engine/lease-holders.js';
import type { Overrides } from '../../engine/overrides.js';
import { ReplyCollector } from '../../engine/reply-collector.js';
import type { ClientRegistry, ServerInfo } from '../../engine/server-info.js';
import type { Session } from '../../engine/session.js';
import type { Subscribers } from '../../engine/subscribers.js';
import { Watches } from '../../engine/watches.js';
import type { EntryType } from '../../keyspace/entry-type.js';
import { ABSENT, type Entry, Keyspace } from '../../keyspace/keyspace.js';
import { putPacked } from '../../keyspace/packing.js';
import type { Log } from '../../log.js';
import type { KeyContent } from '../redis/scripts.js';
import type { FormatGate } from './format-gate.js';
import { LockQueue } from './lock-queue.js';
import { packEntry } from './pack-entry.js';
import { packStateText, type StateHeader, unpackState } from './stored-state.js';

/** The keyspace is reused, which saves allocating its pages. It is replaced after this many loads, to bound its size. */
const LOADS_PER_KEYSPACE = 2000;

/** A lock stays in Redis this long after its last lease, so that a node can still find that lease and log its end. */
const LOCK_LINGER_MS = 60_000;
/** For this long after a node has connected, a new breaker's state says that clients may restore it through any node. */
const RESTORE_WINDOW_MS = 60_000;

const HANDLERS = handlersByType(SHARED_HANDLERS);
const EMPTY = new Keyspace();
const NO_EVENTS: readonly NewEvent[] = [];
const NATIVE_TYPES: readonly EntryType[] = [keepType, queueType, hashType, streamType];

export interface SandboxOptions extends Pick<
  Context,
  'sizeBounds' | 'channels' | 'breakerClients' | 'leaseHolders' | 'clients' | 'info' | 'overrides'
> {
  readonly eventLog: EventLog;
  readonly formats: Pick<FormatGate, 'mayUseFormat4'>;
  readonly log: Log;
}

/**
 * The context in which a node runs handlers: a keyspace with the one entry that was read from Redis. A run may be
 * discarded and repeated on a newer state, so the sandbox only notes side effects, and performs none.
 */
export class EntrySandbox implements Context {
  keyspace = EMPTY;
  nowMs = 0;
  waitedMs = 0;
  startedMs = 0;
  readonly clockShiftMs = 0;
  readonly mayBlock = true;
  readonly undoLog = undefined;
  /** Always empty, since a node refuses WATCH. */
  readonly watches = new Watches();
  readonly sizeBounds: SizeBounds;
  readonly channels: Channels;
  readonly breakerClients: Subscribers<number>;
  readonly leaseHolders: LeaseHolders;
  readonly overrides: Overrides;
  readonly eventLog: EventLog;
  readonly clients: ClientRegistry;
  readonly info: () => ServerInfo;
  readonly waiters = new LockQueue();
  // The fields from here to `takes` cover all the runs since `load`.
  hasChanged = false;
  hasBreakerChanged = false;
  hasRevokedLeases = false;
  grants = 0;
  events = NO_EVENTS;
  overrideChange: OverrideChange | undefined = undefined;
  takes = { admitted: 0, refused: 0, shadowRefused: 0 };
  /** When the first lease ends in the lock that was loaded, and in the one that was saved. 0 stands for no lease. */
  loadedLockEndsMs = 0;
  savedLockEndsMs = 0;
  /** Set if a handler has failed in a way that may have left the entry half changed. */
  isDamaged = false;
  stored: StateHeader | undefined = undefined;
  /** False if the key holds one of Redis's own types or a job queue, which a state must never overwrite. */
  mayOverwrite = true;
  readonly #log: Log;
  readonly #formats: SandboxOptions['formats'];
  readonly #reader = new FieldReader();
  readonly #writer = new FrameWriter();
  readonly #collect = (item: Item): void => void (this.#reply = item);
  #reply: Item | undefined = undefined;
  #isWriting = false;
  #loads = 0;
  #reusedKeyspace = new Keyspace();

  constructor(options: SandboxOptions) {
    this.sizeBounds = options.sizeBounds;
    this.channels = options.channels;
    this.breakerClients = options.breakerClients;
    this.leaseHolders = options.leaseHolders;
    this.overrides = options.overrides;
    this.eventLog = options.eventLog;
    this.#formats = options.formats;
    this.clients = options.clients;
    this.info = options.info;
    this.#log = options.log;
  }

  /** Prepares for a command that has no entry. */
  clear(nowMs: number): void {
    this.nowMs = nowMs;
    this.keyspace = EMPTY;
    this.events = NO_EVENTS;
    this.overrideChange = undefined;
  }

  /**
   * Decodes the entry into a keyspace, by default one whose entries nobody keeps. A key of one of Redis's own types is
   * loaded as an empty entry of that type, which is enough for an error message.
   */
  load(
    address: Address,
    { redisType, bytes }: KeyContent,
    nowMs: number,
    keyspace = this.#scratchKeyspace(),
  ): void {
    const stored = redisType === 'zset' ? unpackState(bytes) : undefined;
    this.#begin(stored && withoutValue(stored), nowMs, keyspace);
    const old = keyspace.find(address, 0);
    if (old !== ABSENT) keyspace.remove(old);
    const isNative = stored === undefined && redisType !== 'none';
    this.mayOverwrite = !isNative && stored?.type !== jobsType;
    if (isNative) {
      const type = NATIVE_TYPES.find(({ redisName }) => redisName === redisType);
      if (type === undefined)
        throw new SiderError(
          'WRONG_TYPE',
          `${describeAddress(address)} is a ${redisType} that Sider did not make`,
        );
      keyspace.putBytes(type, address, ABSENT, NO_BYTES, 0, 0);
    } else if (stored !== undefined && stored.value.length > 0) {
      this.#reader.reset(stored.value, 0, stored.value.length);
      // A job queue has more members than this one, so it lasts until Redis itself has expired it.
      const deadlineMs = this.mayOverwrite ? stored.deadlineMs : Math.max(stored.deadlineMs, this.nowMs + 1);
      const entry = putPacked(keyspace, stored.type, address, this.#reader);
      if (stored.type === lockType) this.#loadLock(entry, address);
      else keyspace.setDeadline(entry, deadlineMs);
      if (stored.type === breakerType && stored.restoredMs !== undefined)
        keyspace.objectOf(breakerType, entry).allowRestore(stored.restoredMs);
    }
  }

  /** Like `load`, for an entry that the keyspace still holds as an earlier attempt left it. */
  resume(address: Address, stored: StateHeader, nowMs: number, keyspace: Keyspace): void {
    this.#begin(stored, nowMs, keyspace);
    this.mayOverwrite = true;
    // At the time 0, even a lock whose leases have ended is found.
    const lock = stored.type === lockType ? keyspace.find(address, 0) : ABSENT;
    if (lock !== ABSENT) this.#loadLock(lock, address);
  }

  /** Returns the reply, or undefined if the command blocks. */
  run(request: Request, session: Session, handler = HANDLERS[request.command.type]!): Item | undefined {
    this.#reply = undefined;
    this.#isWriting = request.command.writes;
    try {
      handler(request, new ReplyCollector(this.#collect, session), this);
      this.hasChanged ||= this.#isWriting;
      return this.#reply;
    } catch (error) {
      if (error instanceof SiderError) return error;
      this.isDamaged = true;
      return internalError(request.command, error, this.#log);
    }
  }

  /**
   * Returns the state to store and its header, or undefined if the entry is gone. A lock is stored until
   * `keepLockUntilMs` at least, even with no holder.
   */
  save(address: Address, keepLockUntilMs: number): { header: StateHeader; text: string } | undefined {
    const { keyspace, nowMs } = this;
    const { tickets } = this.waiters;
    const { mayUseFormat4 } = this.#formats;
    const entry = keyspace.find(address, nowMs);
    const isLock = this.grants > 0 || this.stored?.type === lockType || tickets.length > 0;
    const type = entry === ABSENT ? lockType : keyspace.typeOf(entry);
    let deadlineMs = isLock && type === lockType ? keepLockUntilMs : 0;
    for (const { untilMs } of tickets) deadlineMs = Math.max(deadlineMs, untilMs);
    this.savedLockEndsMs = 0;
    if (entry === ABSENT && deadlineMs === 0) return undefined;

    const writer = this.#writer;
    let format = 1;
    let restoredMs: number | undefined;
    writer.length = 0;
    if (entry !== ABSENT) {
      if (type === lockType) this.savedLockEndsMs = keyspace.objectOf(lockType, entry).firstEndsMs;
      if (type === breakerType && mayUseFormat4 && nowMs - this.startedMs < RESTORE_WINDOW_MS)
        ({ restoredMs } = keyspace.objectOf(breakerType, entry));
      format = packEntry(entry, this, mayUseFormat4, writer);
      deadlineMs = Math.max(
        deadlineMs,
        keyspace.deadlineOf(entry) + (type === lockType ? LOCK_LINGER_MS : 0),
      );
    }
    if (mayUseFormat4 && (tickets.length > 0 || restoredMs !== undefined)) format = 4;
    const header = {
      format,
      type,
      nowMs,
      deadlineMs,
      tickets,
      lastToken: this.stored?.lastToken ?? 0,
      restoredMs,
    };
    return { header, text: packStateText(header, writer.bytes, writer.length) };
  }

  /** Redis's time is its date. */
  wallNow(): number {
    return this.nowMs;
  }

  /** Counts from 0. `assignTokens` adds the first real token, which Redis chooses when it stores the grants. */
  nextToken(): number {
    return this.grants++;
  }

  countTakes(_address: Address, admitted: number, refused: number, isShadow?: boolean): void {
    this.takes.admitted += admitted;
    this.takes[isShadow ? 'shadowRefused' : 'refused'] += refused;
  }

  recordEvent(event: NewEvent): void {
    this.events = [...this.events, event];
  }

  changeOverrides(change: OverrideChange): void {
    this.overrideChange = change;
  }

  revokeLeases(): void {
    this.hasRevokedLeases = true;
  }

  pushBreakerView(): void {
    this.hasBreakerChanged = true;
  }

  markUnchanged(): void {
    this.#isWriting = false;
  }

  recordEntry(): void {
    this.hasChanged = true;
  }

  recordChange(): void {
    this.hasChanged = true;
  }

  #scratchKeyspace(): Keyspace {
    if (++this.#loads % LOADS_PER_KEYSPACE === 0) this.#reusedKeyspace = new Keyspace();
    return this.#reusedKeyspace;
  }

  #begin(stored: StateHeader | undefined, nowMs: number, keyspace: Keyspace): void {
    this.keyspace = keyspace;
    this.stored = stored;
    this.nowMs = Math.max(nowMs, stored?.nowMs ?? 0);
    this.waiters.reset(stored?.tickets);
    this.hasChanged = this.hasBreakerChanged = this.hasRevokedLeases = this.isDamaged = false;
    this.grants = 0;
    this.takes = { admitted: 0, refused: 0, shadowRefused: 0 };
    this.events = NO_EVENTS;
    this.loadedLockEndsMs = 0;
  }

  /** To the handlers, a lock lasts only as long as its leases. */
  #loadLock(entry: Entry, address: Address): void {
    const lock = this.keyspace.objectOf(lockType, entry);
    this.loadedLockEndsMs = lock.firstEndsMs;
    expireLeases(lock, address, this);
    if (lock.holders === 0) this.keyspace.remove(entry);
    else this.keyspace.setDeadline(entry, lock.lastEndsMs);
  }
}

/** The value is a view of a reply from Redis, which a cached header must not keep alive. */
function withoutValue({
  format,
  type,
  nowMs,
  deadlineMs,
  tickets,
  lastToken,
  restoredMs,
}: StateHeader): StateHeader {
  return { format, type, nowMs, deadlineMs, tickets, lastToken, restoredMs };
}
