import { LOCK_ACQUIRE } from '../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import type { BreakerView } from '../../protocol/rules/breaker/view.js';
import { NO_BYTES } from '../../protocol/wire/bytes.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Clock } from '../../runtime/clock.js';
import { breakerType, updateBreaker } from '../commands/breaker.js';
import type { Handler } from '../commands/handler.js';
import { NULL_SESSION } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import { holderOf } from './lock-line.js';
import type { Scratch } from './scratch.js';
import { packState, type StoredState } from './stored-state.js';
import type { Job } from './turns.js';

/** Something to do on an entry: a client's job, or the node's own work. */
export interface Step {
  readonly request: Request;
  /** In place of the command's own. */
  readonly handler?: Handler;
  readonly job?: Job;
  readonly finish: (reply: Item) => void;
}

/** What a run of steps on one state comes to. None of it counts until Redis has confirmed that state. */
export interface Round {
  /** The steps that are over, in order. Any other is to wait. */
  readonly replies: Map<Step, Item>;
  readonly isWrite: boolean;
  /** Empty if the entry is gone. */
  readonly state: Buffer;
  readonly before: StoredState | undefined;
  readonly after: StoredState | undefined;
  readonly grants: number;
  readonly takes: readonly boolean[];
  readonly nextTryMs: number;
  /** Whether other nodes should look at the entry. */
  readonly isNews: boolean;
  /** If it is a breaker that this node's clients use. */
  readonly view: BreakerView | undefined;
}

/** Runs the steps on what `scratch` has loaded. Those that are parked are served whenever they are first in line. */
export function playRound(
  scratch: Scratch,
  address: Address,
  steps: readonly Step[],
  parked: ReadonlySet<Step>,
  clock: Clock,
): Round {
  const { waiters: line, nowMs, stored: before } = scratch;
  const replies = new Map<Step, Item>();
  const waiting = new Map<number, Step>();
  const run = (step: Step): boolean => {
    const { request, job } = step;
    const mayWait = request.command === LOCK_ACQUIRE;
    scratch.waitedMs = job === undefined ? 0 : clock.now() - job.arrivedMs;
    const ending = job?.ending;
    let reply =
      ending instanceof SiderError
        ? ending
        : scratch.run(request, job?.turns.session ?? NULL_SESSION, step.handler);
    if (reply === undefined) reply = ending;
    if (reply === undefined && (waiting.get(holderOf(request)) ?? step) !== step)
      reply = badArgument('this holder is waiting for the lock already');
    if (reply === undefined) {
      waiting.set(holderOf(request), step);
      line.join(holderOf(request), nowMs);
      return false;
    }
    replies.set(step, reply);
    if (mayWait && waiting.get(holderOf(request)) === step && waiting.delete(holderOf(request)))
      line.leave(holderOf(request));
    return true;
  };
  const serveLine = (): void => {
    for (
      let first;
      waiting.size > 0 && (first = waiting.get(line.tickets[0]!.holder)) !== undefined && run(first);
    );
  };
  if (parked.size + line.tickets.length > 0) {
    for (const step of parked) waiting.set(holderOf(step.request), step);
    line.renew(new Set(waiting.keys()), nowMs);
    for (const step of parked) if (step.job!.ending instanceof SiderError) run(step);
    serveLine();
    for (const step of parked)
      if (step.job!.ending !== undefined && !replies.has(step) && run(step)) serveLine();
  }
  for (const step of steps) if (run(step)) serveLine();

  const view = scratch.breakerClients.at(address) && viewAt(address, scratch);

  const isWrite = (scratch.hasChanged || line.hasChanged) && !scratch.holdsNative;
  const after = isWrite ? scratch.save(address) : before;
  const isOthersTurn = isWrite && line.tickets.length > 0 && !waiting.has(line.tickets[0]!.holder);
  const state = isWrite && after !== undefined ? packState(after) : NO_BYTES;
  return {
    replies,
    isWrite,
    state,
    before,
    after,
    grants: scratch.grants,
    takes: scratch.takes,
    nextTryMs: line.nextTryMs,
    isNews: scratch.hasNews || isOthersTurn,
    view,
  };
}

function viewAt(address: Address, scratch: Scratch): BreakerView | undefined {
  const entry = scratch.keyspace.find(address, scratch.nowMs);
  return entry !== ABSENT && scratch.keyspace.typeOf(entry) === breakerType
    ? updateBreaker(entry, address, scratch)
    : undefined;
}
