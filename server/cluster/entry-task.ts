import type { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { PendingRequest } from './pending-request.js';
import type { Concurrency, Task } from './request-order.js';
import type { Operation } from './state/operation.js';

interface EntryStore {
  add(key: string, operation: EntryTask): void;
}

/** A request on one state or job queue. Most requests are, so it is both the task and the store's operation. */
export class EntryTask implements Task, Operation {
  readonly request: Request;
  readonly key: string;
  /** Set when it starts. */
  pending: PendingRequest | undefined = undefined;
  readonly #store: EntryStore;

  constructor(request: Request, key: string, store: EntryStore) {
    this.request = request;
    this.key = key;
    this.#store = store;
  }

  get concurrency(): Concurrency {
    return this.request.command.route === 'lock' ? 'lock' : 'state';
  }

  get repliesAtOnce(): boolean {
    return this.request.command.route === 'breaker-sync';
  }

  start(pending: PendingRequest): void {
    const { waitSlot } = this.request.command;
    this.pending = pending;
    try {
      if (waitSlot >= 0 && this.request.number(waitSlot) > 0) pending.checkMayBlock();
    } catch (refusal) {
      return pending.finish(refusal as SiderError);
    }
    this.#store.add(this.key, this);
  }

  finish(reply: Item): void {
    this.pending!.finish(reply);
  }
}
