import { CANCEL, CLEAR, HELLO } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { slotsFrom } from '../../protocol/redis/args.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import { KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import { CANCELLED } from '../commands/connection.js';
import { clearEventOf } from '../commands/entry.js';
import type { Channels } from '../engine/channels.js';
import type { NewEvent } from '../engine/event.js';
import { internalError } from '../engine/internal-error.js';
import type { Session } from '../engine/session.js';
import type { Log } from '../log.js';
import type { Deleter } from './deleter.js';
import { EntryTask } from './entry-task.js';
import type { BlockingCommands } from './forward/blocking-commands.js';
import type { Forwarder } from './forward/forwarder.js';
import type { KeyWaiters } from './forward/key-waiters.js';
import type { JobStore } from './jobs/job-store.js';
import { listQueues } from './jobs/list-queues.js';
import type { QueueIndex } from './jobs/queue-index.js';
import type { NodeBreakers } from './node-breakers.js';
import type { NodeLocks } from './node-locks.js';
import type { NodeStatus } from './node-status.js';
import type { EventStore } from './operator/event-store.js';
import type { OverrideStore } from './operator/override-store.js';
import type { PendingRequest } from './pending-request.js';
import { asReadError, orThrow } from './redis/errors.js';
import type { PubSub } from './redis/pubsub.js';
import type { Redis } from './redis/redis.js';
import type { OrderedRequest, Task } from './request-order.js';
import type { Scans } from './scans.js';
import type { EntrySandbox } from './state/entry-sandbox.js';
import type { StateStore } from './state/state-store.js';
import { takeAll } from './take-all.js';

/** The parts of a node that run requests. None of them knows the router. */
export interface RouterParts {
  readonly redis: Redis;
  readonly status: NodeStatus;
  readonly channels: Channels;
  readonly pubsub: PubSub;
  readonly sandbox: EntrySandbox;
  readonly states: StateStore;
  readonly jobs: JobStore;
  readonly queueIndex: QueueIndex;
  readonly keyWaiters: KeyWaiters;
  readonly forwarder: Forwarder;
  readonly blocking: BlockingCommands;
  readonly deleter: Deleter;
  readonly scans: Scans;
  readonly breakers: NodeBreakers;
  readonly locks: NodeLocks;
  readonly events: EventStore;
  readonly overrides: OverrideStore;
  readonly log: Log;
}

/** Produces a request's reply, now or later. It may throw or reject. */
type Work = (pending: PendingRequest) => Promise<Item> | Item;

/** Turns a request into a task, by the `route` in its command's declaration. */
export class Router {
  readonly #parts: RouterParts;

  constructor(parts: RouterParts) {
    this.#parts = parts;
  }

  /** The request must own its bytes. Throws if it can be refused at once. */
  taskOf(request: Request): Task {
    const { redis, states, pubsub, scans, breakers, locks, jobs, queueIndex, deleter, events } = this.#parts;
    switch (request.command.route) {
      case 'state':
      case 'lock':
      case 'breaker-sync':
        return new EntryTask(request, redis.names.keyOf(request), states);
      case 'jobs':
        return new EntryTask(request, redis.names.keyOf(request), jobs);
      case 'forward':
      case 'guarded-forward':
        return this.#forward(request);
      case 'delete':
        return request.lastKeySlot === KEY_SLOT
          ? this.#exclusive(({ session }) => deleter.run(redis.names.keyOf(request), request, session))
          : this.#forward(request);
      case 'local':
      case 'stateless':
      case 'door':
        return local((session) => session.item(request.id, this.#runLocally(request, session)));
      case 'embedded-only':
        return local((session) => session.item(request.id, EMBEDDED_ONLY));
      case 'scan':
        return this.#exclusive(({ session }) => scans.run(request, session));
      case 'publish':
        return {
          concurrency: 'write',
          key: 'channels',
          start: this.#finishWith(() => pubsub.publish(request)),
        };
      case 'subscribe':
        return this.#exclusive(({ session }) => this.#subscribe(request, session));
      case 'unsubscribe':
        return this.#exclusive(({ session }) => this.#runLocally(request, session));
      case 'batch':
        return this.#exclusive(({ session }) => this.#transact(request.parts, session));
      case 'take-all': {
        const keys = request.parts.map((part) => redis.names.keyOf(part));
        return {
          concurrency: 'state',
          key: '',
          keys,
          start: this.#finishWith(() => takeAll(request.parts, keys, states)),
        };
      }
      case 'cancel':
        return { concurrency: 'exclusive', key: '', start: cancel };
      case 'breaker-leave':
        return this.#exclusive(({ session }) => breakers.leave(request, session));
      case 'breaker-list':
        return this.#exclusive(({ session }) => breakers.list(request, session));
      case 'jobs-list':
        return this.#exclusive(({ session }) => listQueues(request, session, redis.names, queueIndex, jobs));
      case 'lock-list':
        return this.#exclusive(({ session }) => locks.list(request, session));
      case 'override':
        return this.#exclusive(({ session }) => this.#onOverrides(request, session));
      case 'events':
        return this.#exclusive(({ session }) =>
          events.refresh().then(() => this.#runLocally(request, session)),
        );
    }
  }

  /** Returns the error that a client is sent for something that was thrown. */
  errorFor({ command }: Request, thrown: unknown): SiderError {
    if (!(thrown instanceof SiderError)) return internalError(command, thrown, this.#parts.log);
    return command.writes || command.route === 'publish' ? thrown : asReadError(thrown);
  }

  #exclusive(work: Work): Task {
    return { concurrency: 'exclusive', key: '', start: this.#finishWith(work) };
  }

  #finishWith(work: Work): Task['start'] {
    return (pending) =>
      void (async () => work(pending))().then(
        (reply) => pending.finish(reply),
        (error: unknown) => pending.finish(this.errorFor(pending.request, error)),
      );
  }

  #forward(request: Request): Task {
    const { redis, forwarder, blocking, keyWaiters } = this.#parts;
    const plan = forwarder.plan(request);
    const key = plan.keys[0]!;
    if (plan.wait !== undefined && plan.wait.ms > 0) {
      const block = (pending: PendingRequest): void =>
        void blocking
          .start(pending, plan)
          .catch((error: unknown) => pending.finish(this.errorFor(request, error)));
      return { concurrency: 'exclusive', key, start: block };
    }
    const start = (pending: PendingRequest): void =>
      forwarder.send(request, plan, (reply) => pending.finish(reply));
    // A pop waits for the pushes before it, so that their values go to the requests that are already blocked.
    if (plan.keys.length > 1 || (request.command.frees && keyWaiters.has(key)))
      return { concurrency: 'exclusive', key, start };
    return request.command.writes
      ? { concurrency: 'write', key: redis.topology.isCluster ? key : '', start }
      : { concurrency: 'read', key, start };
  }

  async #transact(parts: readonly Request[], session: Session): Promise<Item> {
    const { forwarder, events } = this.#parts;
    const replies = await new Promise<Item>((resolve) => forwarder.transact(parts, resolve));
    for (const [at, part] of parts.entries()) {
      const hasCleared = part.command === CLEAR && Array.isArray(replies) && replies[at] === true;
      const event = hasCleared ? clearEventOf(undefined, part, session) : undefined;
      if (event !== undefined) events.record(event);
    }
    return replies;
  }

  /** Runs the handler on the latest overrides, and stores its change before its reply or its events are known. */
  async #onOverrides(request: Request, session: Session): Promise<Item> {
    const { overrides, sandbox, events } = this.#parts;
    let outcome!: { reply: Item; events: readonly NewEvent[] };
    await overrides.change(() => {
      outcome = { reply: this.#runLocally(request, session), events: sandbox.events };
      return sandbox.overrideChange;
    });
    for (const event of outcome.events) events.record(event);
    return outcome.reply;
  }

  #runLocally(request: Request, session: Session): Item {
    const { redis, status, sandbox } = this.#parts;
    // Without the engine's id, a client could not tell whether it may move here from another node.
    if (request.command === HELLO && status.engineId === '')
      return new SiderError('ENGINE_AWAY', 'this node has not reached Redis yet');
    sandbox.clear(redis.clock.nowAt(status.idKey));
    return sandbox.run(request, session)!;
  }

  /** The node subscribes before Redis does, so that `PubSub.prune` cannot undo the subscription in between. */
  async #subscribe(request: Request, session: Session): Promise<Item> {
    const { channels, pubsub } = this.#parts;
    const subscribers = request.command === REDIS.psubscribe ? channels.patterns : channels.named;
    const slots = slotsFrom(request, KEY_SLOT);
    const newSlots = slots.filter((slot) => !subscribers.at(request.at(slot))?.members.has(session));
    const reply = orThrow(this.#runLocally(request.at(KEY_SLOT), session));
    try {
      await pubsub.subscribe(request, slots);
      return reply;
    } catch (error) {
      for (const slot of newSlots) subscribers.unsubscribe(request.at(slot), session);
      throw error;
    }
  }
}

const EMBEDDED_ONLY = new SiderError(
  'UNSUPPORTED',
  'a node on Redis has no WATCH, snapshots or backups; Redis holds the data, so use its own',
);

function local(reply: (session: Session) => void): Task {
  return { concurrency: 'local', key: '', start: ({ session }) => reply(session) };
}

function cancel(pending: OrderedRequest): void {
  pending.order.cancel(pending.request.number(CANCEL.slot.request), CANCELLED, () => pending.finish(true));
}
