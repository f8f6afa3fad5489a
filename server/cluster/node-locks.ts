import { LOCK_SHOW } from '../../protocol/commands/index.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Context } from '../commands/handler.js';
import { isListed } from '../commands/listing.js';
import { lockRow, MAX_EXAMINED_LOCKS, sortLongestHeldFirst } from '../commands/lock-operator.js';
import { loadLock, lockType } from '../commands/lock.js';
import type { Session } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { LockIndex } from './state/lock-index.js';
import type { StateStore } from './state/state-store.js';

/** The work on locks that is more than one command on one entry: listing them, and noticing the leases that end. */
export class NodeLocks {
  readonly #index: LockIndex;
  readonly #states: StateStore;

  constructor(index: LockIndex, states: StateStore) {
    this.#index = index;
    this.#states = states;
  }

  async list(request: Request, session: Session): Promise<Item> {
    const addresses = await this.#index.addresses(MAX_EXAMINED_LOCKS, (address) =>
      isListed(address, request, session),
    );
    const rows = await Promise.all(addresses.map((address) => this.#read(address, lockRow)));
    return sortLongestHeldFirst(rows.filter((row) => row !== null) as Item[][]);
  }

  /** Reading a lock removes its ended leases, and logs them. */
  expireLeases(): Promise<void> {
    return this.#index.checkDue(async (address) => {
      const endsMs = await this.#read(address, (request, context) => loadLock(request, context).firstEndsMs);
      return typeof endsMs === 'number' && endsMs < Infinity ? endsMs : 0;
    });
  }

  /** Resolves to null if the key has another type by now. */
  #read(address: Address, read: (address: Address, context: Context) => Item | undefined): Promise<Item> {
    return this.#states.run(LOCK_SHOW, address, (request, session, context) => {
      const entry = context.keyspace.find(request, context.nowMs);
      const isOther = entry !== ABSENT && context.keyspace.typeOf(entry) !== lockType;
      session.item(request.id, isOther ? null : (read(request, context) ?? null));
    });
  }
}
