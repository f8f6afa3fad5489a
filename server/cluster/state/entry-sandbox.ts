import { SiderError } from '../../../protocol/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { type Address, describeAddress, type Request } from '../../../protocol/wire/request.js';
import type { SizeBounds } from '../../../protocol/wire/size-bounds.js';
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
import { type StoredState, unpackState } from './stored-state.js';

/** The keyspace is reused, which saves allocating its pages. It is replaced after this many loads, to bound its size. */
const LOADS_PER_KEYSPACE = 2000;

/** A lock stays in Redis this long after its last lease, so that a node can still find that lease and log its end. */
const LOCK_LINGER_MS = 60_000;

const HANDLERS = handlersByType(SHARED_HANDLERS);
const EMPTY = new Keyspace();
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
  waiters = new LockQueue([]);
  // The fields from here to `takes` cover all the runs since `load`.
  hasChanged = false;
  hasBreakerChanged = false;
  hasRevokedLeases = false;
  grants = 0;
  events: NewEvent[] = [];
  overrideChange: OverrideChange | undefined = undefined;
  takes = { admitted: 0, refused: 0, shadowRefused: 0 };
  /** When the first lease ends in the lock that was loaded, and in the one that was saved. 0 stands for no lease. */
  loadedLockEndsMs = 0;
  savedLockEndsMs = 0;
  stored: StoredState | undefined = undefined;
  /** False if the key holds one of Redis's own types or a job queue, which a state must never overwrite. */
  mayOverwrite = true;
  readonly #log: Log;
  readonly #formats: SandboxOptions['formats'];
  readonly #reader = new FieldReader();
  readonly #writer = new FrameWriter();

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
    this.events = [];
    this.overrideChange = undefined;
  }

  /** A key of one of Redis's own types is loaded as an empty entry of that type, which is enough for an error message. */
  load(address: Address, { redisType, bytes }: KeyContent, nowMs: number): void {
    if (++this.#loads % LOADS_PER_KEYSPACE === 0) this.#reusedKeyspace = new Keyspace();
    const keyspace = (this.keyspace = this.#reusedKeyspace);
    const stored = (this.stored = redisType === 'zset' ? unpackState(bytes) : undefined);
    this.nowMs = Math.max(nowMs, stored?.nowMs ?? 0);
    this.waiters = new LockQueue(stored?.tickets ?? []);
    this.hasChanged = this.hasBreakerChanged = this.hasRevokedLeases = false;
    this.grants = 0;
    this.takes = { admitted: 0, refused: 0, shadowRefused: 0 };
    this.events = [];
    this.loadedLockEndsMs = 0;
    const old = keyspace.find(address, this.nowMs);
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
    }
  }

  /** Returns the reply, or undefined if the command blocks. */
  run(request: Request, session: Session, handler = HANDLERS[request.command.type]!): Item | undefined {
    let reply: Item | undefined;

    this.#isWriting = request.command.writes;
    try {
      handler(request, new ReplyCollector((item) => (reply = item), session), this);
      this.hasChanged ||= this.#isWriting;
      return reply;
    } catch (error) {
      return error instanceof SiderError ? error : internalError(request.command, error, this.#log);
    }
  }

  /** Returns the state to store, or undefined if the entry is gone. */
  save(address: Address): StoredState | undefined {
    const { keyspace, nowMs } = this;
    const tickets = this.waiters.tickets;
    const entry = keyspace.find(address, nowMs);
    const lastTicketEndsMs = tickets.reduce((lastMs, { untilMs }) => Math.max(lastMs, untilMs), 0);
    const { mayUseFormat4 } = this.#formats;
    this.savedLockEndsMs = 0;
    if (entry === ABSENT && tickets.length === 0) return undefined;

    const type = entry === ABSENT ? lockType : keyspace.typeOf(entry);
    const lock = entry !== ABSENT && type === lockType ? keyspace.objectOf(lockType, entry) : undefined;
    this.savedLockEndsMs = lock?.firstEndsMs ?? 0;
    this.#writer.length = 0;
    const format = entry === ABSENT ? 1 : packEntry(entry, this, mayUseFormat4, this.#writer);
    const endsMs =
      entry === ABSENT ? 0 : keyspace.deadlineOf(entry) + (lock === undefined ? 0 : LOCK_LINGER_MS);
    return {
      format: mayUseFormat4 && tickets.length > 0 ? 4 : format,
      type,
      nowMs,
      deadlineMs: Math.max(endsMs, lastTicketEndsMs),
      tickets,
      value: this.#writer.take(),
      lastToken: this.stored?.lastToken ?? 0,
    };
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
    this.events.push(event);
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

  /** To the handlers, a lock lasts only as long as its leases. */
  #loadLock(entry: Entry, address: Address): void {
    const lock = this.keyspace.objectOf(lockType, entry);
    this.loadedLockEndsMs = lock.firstEndsMs;
    expireLeases(lock, address, this);
    if (lock.holders === 0) this.keyspace.remove(entry);
    else this.keyspace.setDeadline(entry, lock.lastEndsMs);
  }
}
