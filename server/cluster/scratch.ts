import { SiderError } from '../../protocol/errors.js';
import { NO_BYTES } from '../../protocol/wire/bytes.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, describeAddress, type Request } from '../../protocol/wire/request.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import type { Context } from '../commands/handler.js';
import { handlerOf } from '../commands/index.js';
import { keepType } from '../commands/keep.js';
import { lockType } from '../commands/lock.js';
import { queueType } from '../commands/queue.js';
import { hashType } from '../commands/redis/hashes.js';
import { streamType } from '../commands/redis/streams.js';
import type { Channels } from '../engine/channels.js';
import { internalError } from '../engine/internal-error.js';
import { ReplyCollector } from '../engine/reply-collector.js';
import type { ClientRegistry, ServerInfo } from '../engine/server-info.js';
import type { Session } from '../engine/session.js';
import type { Subscribers } from '../engine/subscribers.js';
import type { EntryType } from '../keyspace/entry-type.js';
import { ABSENT, Keyspace } from '../keyspace/keyspace.js';
import { packValue, putPacked } from '../keyspace/packing.js';
import type { Log } from '../log.js';
import { LockLine } from './lock-line.js';
import type { Found } from './scripts.js';
import { type StoredState, unpackState } from './stored-state.js';

/** Entries are left in the keyspace, which saves making their pages again, and all dropped after this many. */
const LOADS_PER_KEYSPACE = 2000;

const EMPTY = new Keyspace();
const NATIVE_TYPES: readonly EntryType[] = [keepType, queueType, hashType, streamType];

/** What a node has of its own. */
export interface NodeState extends Pick<
  Context,
  'sizeBounds' | 'channels' | 'breakerClients' | 'clients' | 'info'
> {
  readonly log: Log;
}

/**
 * Runs the embedded engine's meanings on one entry that was read from Redis. A run may be thrown away and made again on
 * a fresher state, so it only notes what is to be done.
 */
export class Scratch implements Context {
  keyspace = EMPTY;
  nowMs = 0;
  waitedMs = 0;
  startedMs = 0;
  readonly mayBlock = true;
  readonly sizeBounds: SizeBounds;
  readonly channels: Channels;
  readonly breakerClients: Subscribers<number>;
  readonly clients: ClientRegistry;
  readonly info: () => ServerInfo;
  waiters = new LockLine([]);
  /** Since `load`: whether the entry has changed, whether a breaker has news, and how many leases were granted. */
  hasChanged = false;
  hasNews = false;
  grants = 0;
  /** Whether each take was admitted. */
  takes: boolean[] = [];
  stored: StoredState | undefined = undefined;
  /** Whether what was loaded is of one of Redis's own types, which no run may replace. */
  holdsNative = false;
  readonly #log: Log;
  readonly #reader = new FieldReader();
  readonly #writer = new FrameWriter();

  #isWriting = false;
  #loads = 0;
  #own = new Keyspace();

  constructor(node: NodeState) {
    ({
      sizeBounds: this.sizeBounds,
      channels: this.channels,
      breakerClients: this.breakerClients,
      clients: this.clients,
    } = node);
    this.info = () => node.info();
    this.#log = node.log;
  }

  get embedded(): never {
    throw new SiderError(
      'UNSUPPORTED',
      'a node on Redis has no WATCH, snapshots or backups; Redis holds the data, so use its own',
    );
  }

  /** For a command on no entry. */
  clear(nowMs: number): void {
    this.nowMs = nowMs;
    this.keyspace = EMPTY;
  }

  /** An entry of one of Redis's own types is stood in for by an empty one, which is enough for an error to name. */
  load(address: Address, { kind, bytes }: Found, nowMs: number): void {
    if (++this.#loads % LOADS_PER_KEYSPACE === 0) this.#own = new Keyspace();
    const keyspace = (this.keyspace = this.#own);
    const stored = (this.stored = kind === 'zset' ? unpackState(bytes) : undefined);
    this.nowMs = Math.max(nowMs, stored?.nowMs ?? 0);
    this.waiters = new LockLine(stored?.line ?? []);
    this.hasChanged = this.hasNews = false;
    this.grants = 0;
    this.takes = [];
    const old = keyspace.find(address, this.nowMs);
    if (old !== ABSENT) keyspace.remove(old);
    this.holdsNative = stored === undefined && kind !== 'none';
    if (this.holdsNative) {
      const type = NATIVE_TYPES.find(({ redisName }) => redisName === kind);
      if (type === undefined)
        throw new SiderError(
          'WRONG_TYPE',
          `${describeAddress(address)} is a ${kind} that Sider did not make`,
        );
      keyspace.putBytes(type, address, ABSENT, NO_BYTES, 0, 0);
    } else if (stored !== undefined && stored.value.length > 0) {
      this.#reader.reset(stored.value, 0, stored.value.length);
      keyspace.setDeadline(putPacked(keyspace, stored.type, address, this.#reader), stored.deadlineMs);
    }
  }

  /** Gives nothing if the command is to wait. */
  run(request: Request, session: Session, handler = handlerOf(request.command)): Item | undefined {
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

  /** The entry as it is now, or nothing if it is gone. */
  save(address: Address): StoredState | undefined {
    const { keyspace, nowMs } = this;
    const line = this.waiters.tickets;
    const entry = keyspace.find(address, nowMs);
    const lineEndsMs = line.reduce((lastMs, { untilMs }) => Math.max(lastMs, untilMs), 0);
    const lastToken = this.stored?.lastToken ?? 0;
    if (entry === ABSENT)
      return line.length === 0
        ? undefined
        : { type: lockType, nowMs, deadlineMs: lineEndsMs, line, value: NO_BYTES, lastToken };
    this.#writer.length = 0;
    packValue(keyspace, entry, this.#writer);
    const deadlineMs = Math.max(keyspace.deadlineOf(entry), lineEndsMs);
    return { type: keyspace.typeOf(entry), nowMs, deadlineMs, line, value: this.#writer.take(), lastToken };
  }

  /** Counts from 0. Redis says where the tokens start when it stores the grants. */
  nextToken(): number {
    return this.grants++;
  }

  countTake(_address: Address, isAdmitted: boolean): void {
    this.takes.push(isAdmitted);
  }

  pushBreakerView(): void {
    this.hasNews = true;
  }

  markUnchanged(): void {
    this.#isWriting = false;
  }

  recordEntry(): void {
    this.hasChanged = true;
  }
}
