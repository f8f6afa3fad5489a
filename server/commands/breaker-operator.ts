import {
  BREAKER_CLOSE,
  BREAKER_LIST,
  BREAKER_OPEN,
  BREAKER_RELEASE,
  BREAKER_SHOW,
} from '../../protocol/commands/index.js';
import type { BreakerView } from '../../protocol/rules/breaker/view.js';
import { type Item, MapItem } from '../../protocol/wire/items.js';
import { type Address, type Request, SCOPE_SLOT, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { breakerType, findBreaker, findOrCreateBreaker, updateBreaker } from './breaker.js';
import type { Context, Handler, Handlers } from './handler.js';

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

export function breakerRow(entry: Entry, context: Context): Item[] {
  const address = context.keyspace.addressOf(entry);
  return [
    ...scopeAndKeyOf(address),
    ...Object.values(summaryOf(entry, updateBreaker(entry, address, context), address, context)),
  ];
}

export function sortOpenFirst(rows: readonly Item[][]): Item[] {
  return ['open', 'half-open', 'closed']
    .flatMap((state) => rows.filter((row) => row[STATE_COLUMN] === state))
    .slice(0, MAX_LISTED);
}

function list(request: Request, session: Session, context: Context): void {
  const { keyspace, nowMs } = context;
  const entries = keyspace.entriesOfType(breakerType, nowMs, request.has(SCOPE_SLOT) ? request : undefined);
  // Only the breakers that fit in the list are advanced to the current time. Time alone never opens a closed
  // breaker, so the closed ones can safely be put last before that.
  const isClosed = (entry: Entry): boolean => keyspace.objectOf(breakerType, entry).state === 'closed';
  const listed = [
    ...entries.filter((entry) => !isClosed(entry)),
    ...entries.slice(0, MAX_LISTED).filter(isClosed),
  ].slice(0, MAX_LISTED);
  session.item(request.id, sortOpenFirst(listed.map((entry) => breakerRow(entry, context))));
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
    updateBreaker(entry, request, context, (breaker) => breaker.hold(state, context.nowMs));
    describe(entry, request, session, context);
  };
}

function release(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  updateBreaker(entry, request, context, (breaker) => breaker.release(context.nowMs));
  describe(entry, request, session, context);
}

export const breakerOperatorHandlers: Handlers = [
  [BREAKER_LIST, list],
  [BREAKER_SHOW, show],
  [BREAKER_OPEN, holdHandler('open')],
  [BREAKER_CLOSE, holdHandler('closed')],
  [BREAKER_RELEASE, release],
];
