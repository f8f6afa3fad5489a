import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import { clearEventOf, removeEntry } from '../commands/entry.js';
import type { Session } from '../engine/session.js';
import { entryTypes } from '../keyspace/entry-type.js';
import type { EventStore } from './operator/event-store.js';
import { NEEDS_HANDLER, REMOVE } from './redis/scripts.js';
import type { Shards } from './redis/shards.js';
import type { StateStore } from './state/state-store.js';

/** Deletes an entry of any type. A lock or a breaker goes through a handler, which has rules for them. */
export class Deleter {
  readonly #shards: Shards;
  readonly #states: StateStore;
  readonly #events: EventStore;

  constructor(shards: Shards, states: StateStore, events: EventStore) {
    this.#shards = shards;
    this.#states = states;
    this.#events = events;
  }

  /** Runs a client's CLEAR, DEL or UNLINK of one key, and returns the reply. */
  async run(key: string, request: Request, session: Session): Promise<Item> {
    const typeId = await this.#remove(key);
    if (typeId === NEEDS_HANDLER) return this.#states.runRequest({ request, session });
    const event = clearEventOf(
      entryTypes().find(({ id }) => id === typeId),
      request,
      session,
    );
    if (event !== undefined) this.#events.record(event);
    return request.command.redis === undefined || Number(typeId > 0);
  }

  /** Deletes one of the entries of a scope that is being cleared, which is no event of its own. */
  async delete(key: string, address: Address): Promise<void> {
    if ((await this.#remove(key)) !== NEEDS_HANDLER) return;
    await this.#states.run(REDIS.del, address, (request, session, context) => {
      removeEntry(request, context);
      session.ok(request.id);
    });
  }

  async #remove(key: string): Promise<number> {
    return (await this.#shards.request(key, 'evalsha', REMOVE.sha, 1, key)) as number;
  }
}
