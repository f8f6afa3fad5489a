// Breaker commands for clients that cannot receive pushes. They ask before each call, and report after it.
import { BREAKER_ADMIT, BREAKER_SETTLE, BREAKER_STATE } from '../../protocol/commands/index.js';
import { parseDuration } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { parseInteger, wholeNumber } from '../../protocol/integer.js';
import { quote } from '../../protocol/quote.js';
import { type CallResults, NO_RESULTS } from '../../protocol/rules/breaker/call-metrics.js';
import { NO_PERMIT } from '../../protocol/rules/breaker/circuit.js';
import {
  checkPolicy,
  DEFAULT_POLICY,
  type Policy,
  POLICY_FIELDS,
} from '../../protocol/rules/breaker/policy.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import {
  breakerType,
  failureSourceOf,
  findBreaker,
  findOrCreateBreaker,
  recordNewOptions,
  updateBreaker,
} from './breaker.js';
import type { Context, Handlers } from './handler.js';

const DURATION_FIELDS: readonly (keyof Policy)[] = [
  'window',
  'openFor',
  'maxOpenFor',
  'probeLease',
  'slowCallAfter',
];
const TICKET = /^(\d{1,15})-(\d{1,15})-(\d{1,15})$/;
/** How long a refused caller is told to wait if no end is known, as when every probe permit is taken. */
const HALF_OPEN_RETRY_MS = 1000;

const OUTCOMES = new Map<string, CallResults>([
  ['ok', { ...NO_RESULTS, successes: 1 }],
  ['slow', { ...NO_RESULTS, successes: 1, slow: 1 }],
  ['failed', { ...NO_RESULTS, failures: 1 }],
  ['ignored', NO_RESULTS],
]);

/** Reads `failureRate=50,window=30s`, in any letter case. */
function parsePolicy(text: string): Policy {
  const given: Partial<Record<keyof Policy, number>> = {};
  for (const [name = '', value = ''] of text.split(',').map((option) => option.split('='))) {
    const field = POLICY_FIELDS.find((known) => known.toLowerCase() === name.toLowerCase());
    if (field === undefined)
      throw badArgument(`unknown option ${quote(name)}; use ${POLICY_FIELDS.join(', ')}`);
    given[field] = DURATION_FIELDS.includes(field)
      ? parseDuration(field, value, 's')
      : parseInteger(field, value);
  }
  return checkPolicy({ ...DEFAULT_POLICY, maxOpenFor: given.openFor ?? DEFAULT_POLICY.maxOpenFor, ...given });
}

/**
 * Replies with whether the call may go ahead, the state, how long to wait before asking again, and the ticket to
 * send with the call's result.
 */
function admit(request: Request, session: Session, context: Context): void {
  const { slot } = BREAKER_ADMIT;
  const client = wholeNumber('client', request.number(slot.client), 0, 10 ** 15 - 1);
  const policy = request.has(slot.options) ? parsePolicy(request.label(slot.options)) : undefined;
  let permit = NO_PERMIT;
  const oldPolicy = context.keyspace.findObject(breakerType, request, context.nowMs)?.policy;
  const {
    state,
    epoch,
    changesInMs,
    policy: newPolicy,
  } = updateBreaker(findOrCreateBreaker(request, context), request, context, (breaker) => {
    if (policy !== undefined) breaker.declare(policy, 0, context.nowMs);
    permit = breaker.acquirePermit(client, 0, context.nowMs);
  });
  recordNewOptions(oldPolicy, newPolicy, request, session, context);
  if (state === 'closed' || permit !== NO_PERMIT)
    return session.item(request.id, [1, state, 0, `${epoch}-${permit}-${client}`]);
  const retryAfterMs = state === 'open' && changesInMs > 0 ? changesInMs : HALF_OPEN_RETRY_MS;
  session.item(request.id, [0, state, retryAfterMs, null]);
}

function settle(request: Request, session: Session, context: Context): void {
  const { ticket, outcome, kind } = BREAKER_SETTLE.slot;
  const [epoch, permit, client] = TICKET.exec(request.label(ticket))?.slice(1).map(Number) ?? [];
  const results = OUTCOMES.get(request.label(outcome).toLowerCase());
  if (epoch === undefined)
    throw badArgument(
      `${quote(request.label(ticket))} is not a ticket; pass the one that came with the call`,
    );
  if (results === undefined)
    throw badArgument(
      `the outcome must be one of ${[...OUTCOMES.keys()].join(', ')}, not ${quote(request.label(outcome))}`,
    );
  context.keyspace.memory.check();
  const entry = findBreaker(request, context);
  if (entry === ABSENT) return session.nil(request.id);
  const report = { ...results, epoch, permit: permit!, client: client!, batchForMs: 0, openLocallyForMs: 0 };
  const source = failureSourceOf(results, request.has(kind) ? `${request.label(kind)}=1` : '', session);
  session.item(
    request.id,
    updateBreaker(entry, request, context, (breaker) => breaker.report(report, context.nowMs, source)).state,
  );
}

function state(request: Request, session: Session, context: Context): void {
  const entry = findBreaker(request, context);
  session.item(request.id, entry === ABSENT ? null : updateBreaker(entry, request, context).state);
}

export const breakerCallHandlers: Handlers = [
  [BREAKER_ADMIT, admit],
  [BREAKER_SETTLE, settle],
  [BREAKER_STATE, state],
];
