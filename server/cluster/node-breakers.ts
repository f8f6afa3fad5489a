import type { Command } from '../../protocol/commands/declaration.js';
import { BREAKER_SHOW } from '../../protocol/commands/index.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import { breakerRow, sortOpenFirst } from '../commands/breaker-operator.js';
import { breakerType, removeClient, unsubscribeClient } from '../commands/breaker.js';
import type { Handler } from '../commands/handler.js';
import { isListed } from '../commands/listing.js';
import type { Session } from '../engine/session.js';
import type { Subscribers } from '../engine/subscribers.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { KeyNames } from './redis/key-names.js';
import type { BreakerIndex } from './state/breaker-index.js';
import type { BreakerPushes } from './state/breaker-pushes.js';
import type { StateStore } from './state/state-store.js';

/** The work on breakers that is more than one command on one entry: listing them, leaving them and rechecking them. */
export class NodeBreakers {
  readonly #names: KeyNames;
  readonly #clients: Subscribers<number>;
  readonly #index: BreakerIndex;
  readonly #pushes: BreakerPushes;
  readonly #states: StateStore;

  constructor(
    names: KeyNames,
    clients: Subscribers<number>,
    index: BreakerIndex,
    pushes: BreakerPushes,
    states: StateStore,
  ) {
    this.#names = names;
    this.#clients = clients;
    this.#index = index;
    this.#pushes = pushes;
    this.#states = states;
  }

  /** The breakers that this node's clients use. */
  keys(): Iterable<string> {
    return this.#pushes.keys();
  }

  /** Reads a breaker again if this node's clients use it. They are pushed any change. */
  recheck(key: string): void {
    const address = this.#pushes.addressOf(key);
    if (address !== undefined) this.#states.recheck(key, address);
  }

  async leave(address: Address, session: Session): Promise<true> {
    const client = unsubscribeClient(this.#clients, address, session);
    this.#pushes.forgetIfUnused(this.#names.keyOf(address));
    if (client === undefined) return true;
    await this.#states.run(BREAKER_SHOW, address, (request, reply, context) => {
      removeClient(request, client, context);
      reply.ok(request.id);
    });
    return true;
  }

  /** Never rejects. */
  leaveAll(session: Session): Promise<unknown> {
    return Promise.allSettled(this.#clients.of(session).map(({ address }) => this.leave(address, session)));
  }

  async list(request: Request, session: Session): Promise<Item> {
    const addresses = (await this.#index.addresses()).filter((address) =>
      isListed(address, request, session),
    );
    const rows = await Promise.all(
      addresses.map((address) => this.#states.run(BREAKER_SHOW, address, rowHandler(request.command))),
    );
    return sortOpenFirst(rows.filter((row) => row !== null) as Item[][]);
  }
}

/** Replies nil if the breaker has gone since it was indexed. */
function rowHandler(listing: Command): Handler {
  return (request, session, context) => {
    const entry = context.keyspace.find(request, context.nowMs);
    const isBreaker = entry !== ABSENT && context.keyspace.typeOf(entry) === breakerType;
    session.item(request.id, isBreaker ? breakerRow(entry, listing, context) : null);
  };
}
