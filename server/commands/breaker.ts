// The commands that a breaker's clients send. The operator's commands are in breaker-operator.ts.
import { BREAKER_ASK, BREAKER_JOIN, BREAKER_LEAVE, BREAKER_REPORT } from '../../protocol/commands/index.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { type CallResults, hasFailedOrSlow } from '../../protocol/rules/breaker/call-metrics.js';
import { type CircuitSnapshot, NO_PERMIT, STATES } from '../../protocol/rules/breaker/circuit.js';
import type { FailureSource } from '../../protocol/rules/breaker/failure-sources.js';
import { FleetBreaker, type Report } from '../../protocol/rules/breaker/fleet-breaker.js';
import { checkPolicy, type Policy, POLICY_FIELDS, policyFrom } from '../../protocol/rules/breaker/policy.js';
import { type BreakerView, viewItems } from '../../protocol/rules/breaker/view.js';
import { parseKinds } from '../../protocol/rules/error-kinds.js';
import { type Address, type Request, SCOPE_SLOT } from '../../protocol/wire/request.js';
import type { User } from '../access/user.js';
import { actorOf, subjectOf } from '../engine/event.js';
import { clientNameOf, type Session, userOf } from '../engine/session.js';
import type { Subscribers } from '../engine/subscribers.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';

export const breakerType = entryType<FleetBreaker>({
  id: 7,
  name: 'breaker',
  derivesDeadline: true,
  isIndexed: true,
  isPinned: true,
  storage: {
    ...selfPacking(() => new FleetBreaker(0)),
    redisFormat: ({ hasLoad, history }) => (!history.isEmpty ? 4 : hasLoad ? 3 : 1),
  },
});

/** A breaker that gets no updates expires this long after its window or its open time, whichever is longer. */
const IDLE_MS = 5 * 60_000;
/** The largest count in one report. It keeps the sum of a window's reports an exact integer. */
export const MAX_RESULTS = 2 ** 32;

export function findBreaker(address: Address, { keyspace, nowMs }: Context): Entry {
  return keyspace.findOfType(breakerType, address, nowMs);
}

export function findOrCreateBreaker(address: Address, context: Context): Entry {
  const entry = findBreaker(address, context);
  if (entry !== ABSENT) return entry;
  context.keyspace.memory.check();
  return context.keyspace.putObject(breakerType, address, new FleetBreaker(context.nowMs));
}

/** Advances a breaker to the current time, applies `update`, and pushes any change to its clients. */
export function updateBreaker(
  entry: Entry,
  address: Address,
  context: Context,
  update?: (breaker: FleetBreaker) => void,
): BreakerView {
  const { keyspace, nowMs } = context;
  const breaker = keyspace.objectOf(breakerType, entry);
  breaker.advance(nowMs);
  update?.(breaker);
  const view = breaker.view(nowMs);
  const isRecipient = breaker.takePushRecipients();
  keyspace.updateMemoryUsage(entry);
  for (const event of breaker.history.takeEvents()) context.recordEvent({ ...event, ...subjectOf(address) });
  // Reading a breaker does not extend its life.
  if (update !== undefined) {
    const ttlMs = Math.max(view.changesInMs, view.policy.window) + IDLE_MS;
    keyspace.setDeadline(entry, view.isHeld ? Infinity : nowMs + ttlMs);
  }
  if (isRecipient === undefined) return view;
  // Even a read can trigger a change that was due. So the breaker itself is stored, instead of the command.
  context.recordEntry(address);
  context.markUnchanged();
  context.pushBreakerView(address, viewItems(view), isRecipient);
  return view;
}

/** Logs a change of the options of a breaker that existed before. */
export function recordNewOptions(
  before: Policy | undefined,
  after: Policy,
  request: Request,
  session: Session,
  context: Context,
): void {
  if (before === undefined || before === after) return;
  const fields = POLICY_FIELDS.filter((field) => before[field] !== after[field]);
  const changed = Object.fromEntries(
    fields.map((field) => [field, { from: before[field], to: after[field] }]),
  );
  context.recordEvent({
    type: 'breaker.options',
    details: { changed },
    ...subjectOf(request),
    actor: actorOf(session),
  });
}

/** Returns undefined if no call failed or was slow, so that a healthy report does no more work. */
export function failureSourceOf(
  results: CallResults,
  kinds: string,
  session: Session,
): FailureSource | undefined {
  if (!hasFailedOrSlow(results)) return undefined;
  return { client: clientNameOf(session), kinds: parseKinds(kinds, results.failures) };
}

/** Only an admin may place a hold. So from anyone else, a breaker that was held open is restored as merely open. */
function readSnapshot(request: Request, user: User, { openFor }: Policy): CircuitSnapshot {
  const { state, held, trips, changesIn } = BREAKER_JOIN.slot;
  const snapshot = {
    state: STATES[wholeNumber('state', request.number(state), 0, STATES.length - 1)]!,
    isHeld: wholeNumber('held', request.number(held), 0, 1) === 1,
    trips: wholeNumber('trips', request.number(trips), 0, MAX_RESULTS),
    changesInMs: request.number(changesIn),
  };
  if (snapshot.isHeld && snapshot.state === 'half-open')
    throw badArgument('a breaker cannot be held half-open');
  const mayHold = user.roleIn(request.range(SCOPE_SLOT)) === 'admin';
  return snapshot.isHeld && !mayHold ? { ...snapshot, isHeld: false, changesInMs: openFor } : snapshot;
}

function join(request: Request, session: Session, context: Context): void {
  const { slot } = BREAKER_JOIN;
  const policy = checkPolicy(policyFrom((field) => request.number(slot[field])));
  const snapshot = readSnapshot(request, userOf(session), policy);
  const receivedMs = context.nowMs - request.number(slot.heardAge);
  // The client's state is restored only if it dates from before `startedMs`. If the server has forgotten anything
  // later than that, it was cleared or has expired.
  const predatesStart = request.has(slot.heardAge) && receivedMs < context.startedMs;
  // Every check that can fail comes before the first change.
  const oldPolicy = context.keyspace.findObject(breakerType, request, context.nowMs)?.policy;
  if (oldPolicy === undefined) context.keyspace.memory.check();
  context.breakerClients.subscribe(request, session, request.number(slot.client));
  const view = updateBreaker(findOrCreateBreaker(request, context), request, context, (breaker) => {
    breaker.declare(policy, request.number(slot.age) + context.waitedMs, context.nowMs);
    if (predatesStart) breaker.restore(snapshot, receivedMs, context.nowMs);
  });
  recordNewOptions(oldPolicy, view.policy, request, session, context);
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
    openLocallyForMs: request.number(slot.aloneFor),
  };
}

function report(request: Request, session: Session, context: Context): void {
  const results = readReport(request);
  // A full server still takes a probe's permit back.
  if (results.permit === NO_PERMIT) context.keyspace.memory.check();
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const { kinds } = BREAKER_REPORT.slot;
  const source = failureSourceOf(results, request.has(kinds) ? request.label(kinds) : '', session);
  const view = updateBreaker(entry, request, context, (breaker) =>
    breaker.report(results, context.nowMs, source),
  );
  session.item(request.id, viewItems(view));
}

function ask(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const { client, lease } = BREAKER_ASK.slot;
  let permit = NO_PERMIT;
  const view = updateBreaker(entry, request, context, (breaker) => {
    permit = breaker.acquirePermit(request.number(client), request.number(lease), context.nowMs);
  });
  session.item(request.id, [permit, viewItems(view)]);
}

function leave(request: Request, session: Session, context: Context): void {
  leaveBreaker(request, session, context);
  context.markUnchanged();
  session.ok(request.id);
}

function leaveBreaker(address: Address, session: Session, context: Context): void {
  const client = unsubscribeClient(context.breakerClients, address, session);
  if (client !== undefined) removeClient(address, client, context);
}

/**
 * Unsubscribes the session and returns its client's id. Returns undefined if the session was not subscribed, or
 * if the client has reconnected and is still subscribed on its new connection.
 */
export function unsubscribeClient(
  clients: Subscribers<number>,
  address: Address,
  session: Session,
): number | undefined {
  const client = clients.unsubscribe(address, session);
  for (const other of clients.at(address)?.members.values() ?? []) if (other === client) return undefined;
  return client;
}

export function removeClient(address: Address, client: number, context: Context): void {
  const { keyspace, nowMs } = context;
  const entry = keyspace.find(address, nowMs);
  if (entry === ABSENT || keyspace.typeOf(entry) !== breakerType) return;
  keyspace.beforeChange(address, nowMs);
  updateBreaker(entry, address, context, (breaker) => breaker.leave(client, nowMs));
  context.recordEntry(address);
}

export function leaveBreakers(session: Session, context: Context): void {
  for (const { address } of context.breakerClients.of(session)) leaveBreaker(address, session, context);
}

export const breakerHandlers: Handlers = [
  [BREAKER_JOIN, join],
  [BREAKER_REPORT, report],
  [BREAKER_ASK, ask],
  [BREAKER_LEAVE, leave],
];
