import { randomBytes } from 'node:crypto';
import type { SiderError } from '../../../protocol/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Item } from '../../../protocol/wire/items.js';
import { addressFrom } from '../../../protocol/wire/request.js';
import type { OverrideChange } from '../../commands/handler.js';
import type { LeaseHolders } from '../../engine/lease-holders.js';
import { Override } from '../../engine/override.js';
import { Overrides } from '../../engine/overrides.js';
import { asReadError, orThrow } from '../redis/errors.js';
import {
  CHANGE_OVERRIDES,
  PRUNE_OVERRIDES,
  READ_OVERRIDES,
  VERSION_FIELD,
} from '../redis/operator-scripts.js';
import type { PubSub } from '../redis/pubsub.js';
import type { Redis } from '../redis/redis.js';

/** Keeps the overrides in one hash in Redis, and a copy in this node, so that a take needs no call for them. */
export class OverrideStore {
  readonly overrides: Overrides;
  /** The hash's key. A notice about it says that the overrides have changed. */
  readonly key: string;
  readonly #redis: Redis;
  readonly #pubsub: PubSub;
  /** By its field, each override with its packed form, as text. */
  readonly #stored = new Map<string, { override: Override; packed: string }>();
  /** Undefined until the copy has been read. */
  #version: string | undefined = undefined;
  /** Reads and writes run one at a time, so that none undoes another in the copy. */
  #lastTask: Promise<unknown> = Promise.resolve();
  #nextRefresh: Promise<void> | undefined = undefined;

  constructor(redis: Redis, pubsub: PubSub, leaseHolders: LeaseHolders) {
    this.#redis = redis;
    this.#pubsub = pubsub;
    this.key = redis.names.internalKey('overrides');
    this.overrides = new Overrides((override) => leaseHolders.revokeOverridden(override));
  }

  /** Brings the copy up to date. Calls that come together share one read. */
  refresh(): Promise<void> {
    return (this.#nextRefresh ??= this.#enqueue(() => {
      this.#nextRefresh = undefined;
      return this.#read();
    }));
  }

  /** Brings the copy up to date, and then stores the change that `decide` returns. */
  change(decide: () => OverrideChange | undefined): Promise<void> {
    return this.#enqueue(async () => {
      await this.#read().catch((error: SiderError) => Promise.reject(asReadError(error)));
      const { removed = [], added } = decide() ?? {};
      const pairs = removed.map((override): [string, Buffer] => [this.#fieldOf(override), NO_BYTES]);
      if (added !== undefined) pairs.push([this.#fieldOf(added), added.pack()]);
      if (pairs.length > 0) await this.#write(pairs);
    });
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    const done = this.#lastTask.then(task);
    this.#lastTask = done.catch(() => {});
    return done;
  }

  #fieldOf({ scope, key }: Override): string {
    return this.#redis.names.keyOf(addressFrom(scope, key));
  }

  async #read(): Promise<void> {
    const { shards } = this.#redis;
    const reply = await shards.request(
      this.key,
      'evalsha',
      READ_OVERRIDES.sha,
      1,
      this.key,
      this.#version ?? '?',
    );
    if (Array.isArray(reply)) {
      const fields = new Map<string, Buffer>();
      for (let at = 0; at < reply.length; at += 2)
        fields.set((reply[at] as Buffer).toString('latin1'), reply[at + 1] as Buffer);
      this.#version = fields.get(VERSION_FIELD)?.toString() ?? '';
      fields.delete(VERSION_FIELD);
      for (const field of this.#stored.keys()) if (!fields.has(field)) this.#apply(field, NO_BYTES);
      for (const [field, packed] of fields) this.#apply(field, packed);
    }
    this.#prune();
  }

  async #write(pairs: readonly [field: string, packed: Buffer][]): Promise<void> {
    const version = randomBytes(8).toString('hex');
    const args = ['evalsha', CHANGE_OVERRIDES.sha, 1, this.key, version, ...pairs.flat()];
    const before = orThrow(
      await new Promise<Item>((resolve) => this.#redis.shards.call(this.key, args, resolve)),
    );
    for (const pair of pairs) this.#apply(...pair);
    this.#pubsub.notify(this.key);
    if ((before as Buffer).toString() === this.#version) this.#version = version;
  }

  #apply(field: string, packed: Buffer): void {
    const [old, text] = [this.#stored.get(field), packed.toString('latin1')];
    if (text === (old?.packed ?? '')) return;
    if (old !== undefined) this.overrides.remove(old.override);
    if (text === '') return void this.#stored.delete(field);
    const override = Override.unpack(packed);
    this.#stored.set(field, { override, packed: text });
    this.overrides.add(override);
  }

  #prune(): void {
    const { shards, clock } = this.#redis;
    const ended = this.overrides.prune(clock.nowAt(this.key)).flatMap((override) => {
      this.#stored.delete(this.#fieldOf(override));
      return [this.#fieldOf(override), override.pack()];
    });
    if (ended.length > 0)
      shards.call(this.key, ['evalsha', PRUNE_OVERRIDES.sha, 1, this.key, ...ended], () => {});
  }
}
