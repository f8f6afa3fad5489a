import type { SiderError } from '../../../protocol/errors.js';
import type { Address } from '../../../protocol/wire/request.js';
import type { Alarm } from '../../../runtime/alarm.js';
import type { Attempt, AttemptInput } from './attempt.js';
import type { KnownState } from './known-states.js';
import type { Operation } from './operation.js';
import type { StateCall } from './state-batches.js';

const NO_OPERATIONS: readonly Operation[] = [];

/** The work on one entry. It exists while the node has operations or waiters for that entry. */
export class EntryQueue {
  readonly key: string;
  readonly slot: number;
  readonly address: Address;
  /** For the next update. */
  operations: Operation[] | undefined = undefined;
  blocked: Set<Operation> | undefined = undefined;
  /** Whether an update is running or about to start. */
  isBusy = false;
  /** Whether another update must follow it. */
  needsUpdate = false;
  /** Fires when the first waiter may get the lock. */
  alarm: Alarm | undefined = undefined;

  constructor(key: string, slot: number, address: Address) {
    this.key = key;
    this.slot = slot;
    this.address = address;
  }
}

/**
 * Some operations that are stored together. It takes attempts until one has no conflict, and is in turn each attempt's
 * input and its call to Redis. `AttemptInput` and `StateCall` explain those fields.
 */
export class Update implements AttemptInput, StateCall {
  readonly queue: EntryQueue;
  readonly operations: readonly Operation[];
  /** What the node knew of the entry when the update began. */
  readonly known: KnownState | undefined;
  attempts = 0;
  /** The latest attempt, and the generation of the decoded states that it ran on. */
  attempt: Attempt | undefined = undefined;
  generation = 0;
  /** When it reserved the entry, or 0. */
  reservedMs = 0;
  /** Whether Redis has compared the node's time with its own. Once is enough, and a slow Redis would never agree. */
  isTimeChecked = false;
  fullError: SiderError | undefined = undefined;
  holdMs = 0;
  tokensAheadMs = 0;
  flags = 0;
  nowMs = 0;
  expected = '';
  wanted = '';
  deadlineMs = 0;
  more = '';
  replicas = 0;

  /** Takes the queue's operations. */
  constructor(queue: EntryQueue, known: KnownState | undefined) {
    this.queue = queue;
    this.known = known;
    this.operations = queue.operations ?? NO_OPERATIONS;
    queue.operations = undefined;
    queue.needsUpdate = false;
  }

  get key(): string {
    return this.queue.key;
  }

  get slot(): number {
    return this.queue.slot;
  }

  get address(): Address {
    return this.queue.address;
  }

  get blocked(): ReadonlySet<Operation> | undefined {
    return this.queue.blocked;
  }
}
