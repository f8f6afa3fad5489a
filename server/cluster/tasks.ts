// Which way each command goes on a node.
import type { Command } from '../../protocol/commands/declaration.js';
import {
  BATCH,
  BREAKER_ASK,
  BREAKER_JOIN,
  BREAKER_LEAVE,
  BREAKER_LIST,
  BREAKER_REPORT,
  CANCEL,
  CLEAR,
  CLEAR_SCOPE,
  LOCK_ACQUIRE,
  LOCK_RELEASE,
  PUBLISH,
  SUBSCRIBE,
  UNSUBSCRIBE,
} from '../../protocol/commands/index.js';
import { slotsFrom } from '../../protocol/redis/args.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import { KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import { breakerCallHandlers } from '../commands/breaker-calls.js';
import { breakerOperatorHandlers } from '../commands/breaker-operator.js';
import { breakerHandlers } from '../commands/breaker.js';
import { CANCELLED } from '../commands/connection.js';
import { counterHandlers } from '../commands/counter.js';
import { inspectHandlers } from '../commands/inspect.js';
import { limitHandlers } from '../commands/limit.js';
import { lockHandlers } from '../commands/lock.js';
import { raterHandlers } from '../commands/rater.js';
import { throttleHandlers } from '../commands/redis/throttle.js';
import type { ClusterEngine } from './cluster-engine.js';
import { isForwarded } from './plans.js';
import { orThrow } from './redis/shards.js';
import type { Job, Task } from './turns.js';

const BREAKER_CALLS: readonly Command[] = [BREAKER_JOIN, BREAKER_REPORT, BREAKER_ASK];
const LOCKS: readonly Command[] = [LOCK_ACQUIRE, LOCK_RELEASE];
const SCANS: readonly Command[] = [
  CLEAR_SCOPE,
  REDIS.flushdb,
  REDIS.flushall,
  REDIS.scan,
  REDIS.scopes,
  REDIS.keys,
  REDIS.dbsize,
];
const SUBSCRIBES: readonly Command[] = [SUBSCRIBE, REDIS.subscribe, REDIS.psubscribe];
const UNSUBSCRIBES: readonly Command[] = [UNSUBSCRIBE, REDIS.unsubscribe, REDIS.punsubscribe, REDIS.reset];
const REMOVALS: readonly Command[] = [CLEAR, REDIS.del, REDIS.unlink];

/** The commands of the types whose rules run on the node. */
const RULES = new Set<Command>(
  [
    counterHandlers,
    raterHandlers,
    limitHandlers,
    lockHandlers,
    breakerHandlers,
    breakerCallHandlers,
    breakerOperatorHandlers,
    throttleHandlers,
    inspectHandlers,
  ]
    .flat()
    .map(([command]) => command)
    .filter((command) => command !== BREAKER_LEAVE && command !== BREAKER_LIST),
);

/** It may throw, or give its reply later. */
type Work = (job: Job) => Promise<Item> | Item;

function finishingWith(node: ClusterEngine, work: Work): Task['start'] {
  return (job) =>
    void (async () => work(job))().then(
      (reply) => job.finish(reply),
      (error: unknown) => job.finish(node.explain(job, error)),
    );
}

function alone(node: ClusterEngine, work: Work): Task {
  return { lane: 'alone', key: '', start: finishingWith(node, work) };
}

function onEntry(request: Request, node: ClusterEngine): Task {
  const { command } = request;
  const key = node.naming.keyOf(request);
  const start = (job: Job): void => {
    try {
      if (command === LOCK_ACQUIRE && request.number(LOCK_ACQUIRE.slot.wait) > 0)
        job.turns.checkWait(request);
      node.states.add(key, { request, job, finish: (reply) => job.finish(reply) });
    } catch (error) {
      job.finish(node.explain(job, error));
    }
  };
  return {
    lane: LOCKS.includes(command) ? 'lock' : 'rule',
    key,
    start,
    isPrompt: BREAKER_CALLS.includes(command),
  };
}

function forwarded(request: Request, node: ClusterEngine): Task {
  const plan = node.forwarder.plan(request);
  const [key] = plan.keys as [string];
  if (plan.wait !== undefined && plan.wait.ms > 0) {
    return {
      lane: 'alone',
      key,
      start: (job) =>
        void node.pops.start(job, plan).catch((error: unknown) => job.finish(node.explain(job, error))),
    };
  }
  const start = (job: Job): void => node.forwarder.send(request, plan, (reply) => job.finish(reply));
  // Those that wait at a key get what the commands before this one have added.
  if (plan.keys.length > 1 || (request.command.frees && node.pops.has(key)))
    return { lane: 'alone', key, start };
  return request.command.writes
    ? { lane: 'write', key: node.shards.isCluster ? key : '', start }
    : { lane: 'read', key, start };
}

/** The subscription is noted first, and so stands even if another's leaving prunes meanwhile. */
async function subscribe({ request, turns: { session } }: Job, node: ClusterEngine): Promise<Item> {
  const kind = node.channels[request.command === REDIS.psubscribe ? 'patterns' : 'named'];
  const slots = slotsFrom(request, KEY_SLOT);
  const fresh = slots.filter((slot) => !kind.at(request.at(slot))?.members.has(session));
  const reply = orThrow(node.answer(request.at(KEY_SLOT), session));
  try {
    await node.relay.subscribe(request, slots);
    return reply;
  } catch (error) {
    for (const slot of fresh) kind.unsubscribe(request.at(slot), session);
    throw error;
  }
}

function cancel(job: Job): void {
  const waiting = job.turns.parkedWithId(job.request.number(CANCEL.slot.request));
  if (waiting === undefined) return job.finish(true);
  waiting.afterwards = () => job.finish(true);
  waiting.end(CANCELLED);
}

/** `request` is the job's own copy. Throws if it can be refused at once. */
export function taskOf(request: Request, node: ClusterEngine): Task {
  const { command } = request;
  if (RULES.has(command)) return onEntry(request, node);
  if (REMOVALS.includes(command) && request.fieldCount === 2) {
    return alone(node, () =>
      node.remove(node.naming.keyOf(request), request).then((was) => command === CLEAR || Number(was)),
    );
  }
  if (isForwarded(command)) return forwarded(request, node);
  if (command === PUBLISH || command === REDIS.publish) {
    return { lane: 'write', key: 'channels', start: finishingWith(node, () => node.relay.publish(request)) };
  }
  if (SCANS.includes(command)) return alone(node, () => node.scans.run(request));
  if (SUBSCRIBES.includes(command)) return alone(node, (job) => subscribe(job, node));
  if (UNSUBSCRIBES.includes(command)) return alone(node, ({ turns }) => node.answer(request, turns.session));
  if (command === BATCH)
    return alone(node, () => new Promise((resolve) => node.forwarder.transact(request.parts, resolve)));
  if (command === BREAKER_LEAVE)
    return alone(node, ({ turns }) => node.breakers.leave(request, turns.session));
  if (command === BREAKER_LIST) return alone(node, () => node.breakers.list(request));
  if (command === CANCEL) return { lane: 'alone', key: '', start: cancel };
  return {
    lane: 'local',
    key: '',
    start: ({ turns: { session } }) => session.item(request.id, node.answer(request, session)),
  };
}
