import type { Command } from '../../protocol/commands/declaration.js';
import {
  BREAKER_CLOSE,
  BREAKER_LIST,
  BREAKER_LIST_REASONS,
  BREAKER_OPEN,
  BREAKER_RELEASE,
  BREAKER_SHOW,
} from '../../protocol/commands/index.js';
import type { BreakerView } from '../../protocol/rules/breaker/view.js';
import { type Item, MapItem } from '../../protocol/wire/items.js';
import { type Address, type Request, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { actorOf, subjectOf } from '../engine/event.js';
import { type Session, userOf } from '../engine/session.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { breakerType, findBreaker, findOrCreateBreaker, updateBreaker } from './breaker.js';
import type { Context, Handler, Handlers } from './handler.js';
import { listedEntries } from './listing.js';

const MAX_LISTED = 1000;

function summaryOf(
  entry: Entry,
  view: BreakerView,
  address: Address,
  { keyspace, breakerClients, nowMs }: Context,
): Record<string, Item> {
  return {
    state: view.state,
    held: Number(view.isHeld),
    calls: view.calls,
    failures: view.failures,
    clients: breakerClients.at(address)?.members.size ?? 0,
    retryAfterMs: view.state === 'open' ? view.changesInMs : 0,
    stateAgeMs: nowMs - keyspace.objectOf(breakerType, entry).sinceMs,
  };
}

const STATE_COLUMN = BREAKER_LIST.columns!.indexOf('state');

export function breakerRow(entry: Entry, listing: Command, context: Context): Item[] {
  const address = context.keyspace.addressOf(entry);
  return [
    ...scopeAndKeyOf(address),
    ...Object.values(summaryOf(entry, updateBreaker(entry, address, context), address, context)),
    ...(listing === BREAKER_LIST_REASONS
      ? [context.keyspace.objectOf(breakerType, entry).history.reason]
      : []),
  ];
}

export function sortOpenFirst(rows: readonly Item[][]): Item[] {
  return ['open', 'half-open', 'closed']
    .flatMap((state) => rows.filter((row) => row[STATE_COLUMN] === state))
    .slice(0, MAX_LISTED);
}

function list(request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const entries = listedEntries(breakerType, request, session, context);
  // Only the breakers that fit in the list are advanced to the current time. Time alone never opens a closed
  // breaker, so the closed ones can safely be put last before that.
  const isClosed = (entry: Entry): boolean => keyspace.objectOf(breakerType, entry).state === 'closed';
  const listed = [
    ...entries.filter((entry) => !isClosed(entry)),
    ...entries.slice(0, MAX_LISTED).filter(isClosed),
  ].slice(0, MAX_LISTED);
  session.item(request.id, sortOpenFirst(listed.map((entry) => breakerRow(entry, request.command, context))));
}

function describe(entry: Entry, request: Request, session: Session, context: Context): void {
  const view = updateBreaker(entry, request, context);
  const breaker = context.keyspace.objectOf(breakerType, entry);
  const fields = {
    ...summaryOf(entry, view, request, context),
    slowCalls: view.slow,
    trips: view.trips,
    freePermits: view.freePermits,
    clientsOpenAlone: breaker.clientsOpenLocally,
    ...view.policy,
    ...breaker.load(context.nowMs),
    // Scripts compare the replies of the other commands, and whoever sends those knows the reason.
    ...(request.command === BREAKER_SHOW &&
      breaker.history.reason !== '' && { reason: breaker.history.reason }),
  };
  session.item(request.id, new MapItem(Object.entries(fields)));
}

function show(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) session.nil(request.id);
  else describe(entry, request, session, context);
}

/** Creates the breaker if need be, so that a hold can be placed before its clients start. */
function holdHandler(state: 'open' | 'closed'): Handler {
  return (request, session, context) => {
    const entry = findOrCreateBreaker(request, context);
    const actor = actorOf(session, request);
    const reason = `held ${state} by ${userOf(session).name}${actor?.reason === undefined ? '' : `: ${actor.reason}`}`;
    updateBreaker(entry, request, context, (breaker) => breaker.hold(state, context.nowMs, reason));
    context.recordEvent({ type: 'breaker.hold', details: { state }, ...subjectOf(request), actor });
    describe(entry, request, session, context);
  };
}

function release(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const { isHeld } = context.keyspace.objectOf(breakerType, entry);
  updateBreaker(entry, request, context, (breaker) => breaker.release(context.nowMs));
  if (isHeld)
    context.recordEvent({
      type: 'breaker.release',
      details: {},
      ...subjectOf(request),
      actor: actorOf(session, request),
    });
  describe(entry, request, session, context);
}

export const breakerOperatorHandlers: Handlers = [
  [BREAKER_LIST, list],
  [BREAKER_LIST_REASONS, list],
  [BREAKER_SHOW, show],
  [BREAKER_OPEN, holdHandler('open')],
  [BREAKER_CLOSE, holdHandler('closed')],
  [BREAKER_RELEASE, release],
];
