// What the clients of a breaker do. The operator's commands are in breaker-operator.ts.
import { BREAKER_ASK, BREAKER_JOIN, BREAKER_LEAVE, BREAKER_REPORT } from '../../protocol/commands/index.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { NO_PERMIT, type Position, STATES } from '../../protocol/rules/breaker/circuit.js';
import { FleetBreaker, type Report } from '../../protocol/rules/breaker/fleet-breaker.js';
import { checkPolicy, policyFrom } from '../../protocol/rules/breaker/policy.js';
import { type View, viewItems } from '../../protocol/rules/breaker/view.js';
import type { Address, Request } from '../../protocol/wire/request.js';
import type { Audiences } from '../engine/audiences.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context, Meanings } from './meaning.js';

export const breakerType = entryType<FleetBreaker>({
  id: 7,
  name: 'breaker',
  timesItself: true,
  isListed: true,
  isPrecious: true,
  storage: selfPacking(() => new FleetBreaker(0)),
});

/** How long a breaker that no client reports to outlasts its window and its open time. */
const IDLE_MS = 5 * 60_000;
/** Keeps the sum of any window's reports exact. */
const MAX_RESULTS = 2 ** 32;

export function findBreaker(address: Address, { keyspace, nowMs }: Context): Entry {
  return keyspace.findOfType(breakerType, address, nowMs);
}

export function findOrCreateBreaker(address: Address, context: Context): Entry {
  const entry = findBreaker(address, context);
  if (entry !== ABSENT) return entry;
  context.keyspace.room.check();
  return context.keyspace.putObject(breakerType, address, new FleetBreaker(context.nowMs));
}

/** Brings a breaker up to now, takes a step, and tells its clients what has changed. */
export function stepBreaker(
  entry: Entry,
  address: Address,
  context: Context,
  step?: (breaker: FleetBreaker) => void,
): View {
  const { keyspace, nowMs } = context;
  const breaker = keyspace.objectOf(breakerType, entry);
  breaker.advance(nowMs);
  step?.(breaker);
  const view = breaker.view(nowMs);
  const concerns = breaker.takeNews();
  keyspace.reweigh(entry);
  // Looking at a breaker does not keep it alive.
  if (step !== undefined) {
    const lastsMs = Math.max(view.changesInMs, view.policy.window) + IDLE_MS;
    keyspace.setDeadline(entry, view.isHeld ? Infinity : nowMs + lastsMs);
  }
  if (concerns === undefined) return view;
  // Even a look can bring a change that is due, so each is stored as it stands, and not by its command.
  context.record(address);
  context.skipRecord();
  context.announce(address, viewItems(view), concerns);
  return view;
}

function rememberedPosition(request: Request): Position {
  const { state, held, trips, changesIn } = BREAKER_JOIN.slot;
  const position = {
    state: STATES[wholeNumber('state', request.number(state), 0, STATES.length - 1)]!,
    isHeld: wholeNumber('held', request.number(held), 0, 1) === 1,
    trips: wholeNumber('trips', request.number(trips), 0, MAX_RESULTS),
    changesInMs: request.number(changesIn),
  };
  if (position.isHeld && position.state === 'half-open')
    throw badArgument('a breaker cannot be held half-open');
  return position;
}

function join(request: Request, session: Session, context: Context): void {
  const { slot } = BREAKER_JOIN;
  const policy = checkPolicy(policyFrom((field) => request.number(slot[field])));
  const position = rememberedPosition(request);
  const heardMs = context.nowMs - request.number(slot.heardAge);
  // What this server has itself forgotten was cleared, or had run out.
  const isFromBefore = request.has(slot.heardAge) && heardMs < context.startedMs;
  // Whatever can refuse comes before anything changes.
  if (findBreaker(request, context) === ABSENT) context.keyspace.room.check();
  context.breakerClients.join(request, session, request.number(slot.client));
  const view = stepBreaker(findOrCreateBreaker(request, context), request, context, (breaker) => {
    breaker.declare(policy, request.number(slot.age) + context.waitedMs, context.nowMs);
    if (isFromBefore) breaker.restore(position, heardMs, context.nowMs);
  });
  session.item(request.id, viewItems(view));
}

function readReport(request: Request): Report {
  const { slot } = BREAKER_REPORT;
  const successes = wholeNumber('successes', request.number(slot.successes), 0, MAX_RESULTS);
  const failures = wholeNumber('failures', request.number(slot.failures), 0, MAX_RESULTS);
  return {
    client: request.number(slot.client),
    epoch: request.number(slot.epoch),
    successes,
    failures,
    slow: wholeNumber('slow', request.number(slot.slow), 0, successes + failures),
    earlyFailures: wholeNumber('earlyFailures', request.number(slot.earlyFailures), 0, failures),
    permit: request.number(slot.permit),
    successAgeMs: request.number(slot.successAge),
    batchForMs: request.number(slot.batchFor),
    aloneForMs: request.number(slot.aloneFor),
  };
}

function report(request: Request, session: Session, context: Context): void {
  const results = readReport(request);
  context.keyspace.room.check();
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const view = stepBreaker(entry, request, context, (breaker) => breaker.report(results, context.nowMs));
  session.item(request.id, viewItems(view));
}

function ask(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const { client, lease } = BREAKER_ASK.slot;
  let permit = NO_PERMIT;
  const view = stepBreaker(entry, request, context, (breaker) => {
    permit = breaker.ask(request.number(client), request.number(lease), context.nowMs);
  });
  session.item(request.id, [permit, viewItems(view)]);
}

function leave(request: Request, session: Session, context: Context): void {
  leaveBreaker(request, session, context);
  context.skipRecord();
  session.ok(request.id);
}

function leaveBreaker(address: Address, session: Session, context: Context): void {
  const client = partWith(context.breakerClients, address, session);
  if (client !== undefined) dropClient(address, client, context);
}

/** Gives the session's client, unless it has redialled, and so is still here on its new connection. */
export function partWith(clients: Audiences<number>, address: Address, session: Session): number | undefined {
  const client = clients.leave(address, session);
  for (const other of clients.at(address)?.members.values() ?? []) if (other === client) return undefined;
  return client;
}

export function dropClient(address: Address, client: number, context: Context): void {
  const { keyspace, nowMs } = context;
  const entry = keyspace.find(address, nowMs);
  if (entry === ABSENT || keyspace.typeOf(entry) !== breakerType) return;
  keyspace.beforeChange(address, nowMs);
  stepBreaker(entry, address, context, (breaker) => breaker.leave(client, nowMs));
  context.record(address);
}

export function leaveBreakers(session: Session, context: Context): void {
  for (const { address } of context.breakerClients.of(session)) leaveBreaker(address, session, context);
}

export const breakerMeanings: Meanings = [
  [BREAKER_JOIN, join],
  [BREAKER_REPORT, report],
  [BREAKER_ASK, ask],
  [BREAKER_LEAVE, leave],
];
