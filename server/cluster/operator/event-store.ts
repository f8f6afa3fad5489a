import { SiderError } from '../../../protocol/errors.js';
import { latin1At } from '../../../protocol/wire/bytes.js';
import { nextTick } from '../../../runtime/real-timers.js';
import { EventLog, MAX_GROUP_BYTES } from '../../engine/event-log.js';
import { EventRecorder } from '../../engine/event-recorder.js';
import { EVENT_GROUPS, type NewEvent, packEvent } from '../../engine/event.js';
import type { Log } from '../../log.js';
import { ADD_EVENTS, EVENT_ID_DIGITS, READ_EVENTS } from '../redis/operator-scripts.js';
import type { Redis } from '../redis/redis.js';

const EVENTS_PER_CALL = 256;
/** While this much is on its way to Redis, or waits for Redis to come back, further events of a group are dropped. */
const MAX_UNSTORED_BYTES = MAX_GROUP_BYTES;

/** Keeps the events of all nodes in Redis, which gives them their ids. A node reads them through a copy of its own. */
export class EventStore {
  readonly events = new EventLog();
  readonly #redis: Redis;
  readonly #recorder: EventRecorder;
  /** They share a hash tag, so that one script can use them all. */
  readonly #keys: readonly string[];
  readonly #unstoredBytes = EVENT_GROUPS.map(() => 0);
  #unsent: Buffer[] = [];
  #isScheduled = false;
  #sending: Promise<unknown> = Promise.resolve();

  constructor(redis: Redis, log: Log) {
    this.#redis = redis;
    this.#recorder = new EventRecorder(log, (event) => this.#add(event));
    this.#keys = ['last', ...EVENT_GROUPS].map((name) => redis.names.internalKey(`{events}${name}`));
  }

  record(event: NewEvent): void {
    this.#recorder.record(event);
  }

  /** Sends what is unsent, and resolves when Redis has answered all that this node has sent. Never rejects. */
  flush(): Promise<unknown> {
    this.#isScheduled = false;
    const calls: Promise<unknown>[] = [this.#sending];
    for (const unsent = this.#unsent.splice(0); unsent.length > 0;)
      calls.push(this.#send(unsent.splice(0, EVENTS_PER_CALL)));
    return (this.#sending = Promise.all(calls).then(() => {}));
  }

  /** Brings `events` up to date. */
  async refresh(): Promise<void> {
    await this.flush();
    const keys = this.#keys;
    const args = ['evalsha', READ_EVENTS.sha, keys.length, ...keys, this.events.lastId];
    for (const member of ((await this.#redis.shards.request(keys[0]!, ...args)) as Buffer[][]).flat())
      this.events.add(Number(latin1At(member, 0, EVENT_ID_DIGITS)), member.subarray(EVENT_ID_DIGITS));
  }

  #add(event: NewEvent): void {
    const packed = packEvent(event, this.#redis.clock.nowAt(this.#keys[0]!));
    if (this.#unstoredBytes[packed[0]!]! > MAX_UNSTORED_BYTES) return;
    this.#unstoredBytes[packed[0]!]! += packed.length;
    this.#unsent.push(packed);
    if (!this.#isScheduled) nextTick(() => void this.flush());
    this.#isScheduled = true;
  }

  /** What Redis has certainly not stored is kept for the next `flush`. */
  #send(events: Buffer[]): Promise<void> {
    const { shards, clock } = this.#redis;
    const keys = this.#keys;
    const args = ['evalsha', ADD_EVENTS.sha, keys.length, ...keys, clock.nowAt(keys[0]!) * 1000, ...events];
    return new Promise((resolve) =>
      shards.call(keys[0]!, args, (reply) => {
        if (reply instanceof SiderError && !reply.outcomeUnknown) this.#unsent.push(...events);
        else for (const packed of events) this.#unstoredBytes[packed[0]!]! -= packed.length;
        resolve();
      }),
    );
  }
}
