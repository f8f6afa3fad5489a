// The commands with which an operator reads a limit and changes it.
import {
  LIMIT_BLOCK,
  LIMIT_LIFT,
  LIMIT_OVERRIDE,
  LIMIT_OVERRIDES,
  LIMIT_RESET,
  LIMIT_SHOW,
} from '../../protocol/commands/index.js';
import { positiveDurationMs } from '../../protocol/duration.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { EVERY_KEY } from '../../protocol/rules/limit/key-forms.js';
import { describeQuotas, parseQuotas } from '../../protocol/rules/limit/quota.js';
import { MapItem } from '../../protocol/wire/items.js';
import { badLabel } from '../../protocol/wire/read-request.js';
import { type Request, SCOPE_SLOT, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { MAX_LABEL_BYTES } from '../../protocol/wire/size-bounds.js';
import { actorOf, isOperator, subjectOf } from '../engine/event.js';
import { MAX_OVERRIDDEN_NAME_BYTES, Override } from '../engine/override.js';
import { type Session, userOf } from '../engine/session.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';
import { limitType, loadLimitState, saveLimitState } from './limit.js';

function block(request: Request, session: Session, context: Context): void {
  const forMs = positiveDurationMs('duration', request.number(LIMIT_BLOCK.slot.duration));
  const entry = context.keyspace.findOfType(limitType, request, context.nowMs);
  const state = loadLimitState(entry, context);
  state.block(forMs, context.nowMs);
  saveLimitState(state, entry, request, context);
  context.revokeLeases(request);
  context.recordEvent({
    type: 'limit.block',
    details: { forMs },
    ...subjectOf(request),
    actor: actorOf(session, request),
  });
  session.ok(request.id);
}

/** Programs reset a key after each good login, and mostly there is nothing to reset. That is no event. */
function reset(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(limitType, request, context.nowMs);
  if (entry !== ABSENT) context.keyspace.remove(entry);
  context.revokeLeases(request);
  const actor = actorOf(session, request);
  if (entry !== ABSENT || isOperator(actor))
    context.recordEvent({ type: 'limit.reset', details: {}, ...subjectOf(request), actor });
  session.ok(request.id);
}

function leftMsOf({ endsMs }: Override, nowMs: number): number | null {
  return endsMs === Infinity ? null : endsMs - nowMs;
}

/** With several quotas, `used` and `remaining` are those of the tightest. */
function show(request: Request, session: Session, context: Context): void {
  const { nowMs } = context;
  const entry = context.keyspace.findOfType(limitType, request, nowMs);
  // An idle key's override may be stored under the key's hash.
  const ofIdleKey = entry === ABSENT ? context.overrides.at(...scopeAndKeyOf(request)) : [];
  const override = ofIdleKey.find(({ endsMs }) => endsMs > nowMs) ?? context.overrides.find(request, nowMs);
  if (entry === ABSENT && override === undefined) return session.nil(request.id);
  const state = loadLimitState(entry, context);
  const { blockedMs, leased, meters } = state.describe(nowMs);
  const known = state.knownQuotas();
  const quotas = override?.quota.quotas ?? known;
  const { remaining, resetAfterMs, tightest } = state.peek(quotas, 0, nowMs);
  const quota = quotas[tightest];
  const meter = meters.find(
    ({ algorithm, perMs }) => quota === undefined || (algorithm === quota.algorithm && perMs === quota.perMs),
  );
  const fields = {
    used: meter?.used ?? 0,
    remaining: remaining === Infinity ? null : remaining,
    quota: known.length > 0 ? describeQuotas(known) : null,
    leased,
    resetAfterMs,
    blockedMs,
    override: override?.quotaText ?? null,
    overrideKey: override?.key ?? null,
    overrideLeftMs: override === undefined ? null : leftMsOf(override, nowMs),
    overrideUser: override?.user ?? null,
    overrideReason: override?.reason || null,
  };
  session.item(request.id, new MapItem(Object.entries(fields)));
}

function override(request: Request, session: Session, context: Context): void {
  const { slot } = LIMIT_OVERRIDE;
  const [scope, key] = scopeAndKeyOf(request);
  if (Math.max(scope.length, key.length) > MAX_OVERRIDDEN_NAME_BYTES)
    throw new SiderError(
      'TOO_LARGE',
      `an override's scope and key have at most ${MAX_OVERRIDDEN_NAME_BYTES} bytes each`,
    );
  if (key.toString('latin1') === EVERY_KEY) throw badArgument('name the limiter before the *, as in api:*');
  const quotaText = describeQuotas(parseQuotas(request.label(slot.quota)));
  if (quotaText.length > MAX_LABEL_BYTES) throw badLabel('the quota', quotaText.length);
  const removed = context.overrides.at(scope, key);
  if (removed.length === 0) context.overrides.checkRoom();

  const forMs = request.number(slot.for) || undefined;
  const actor = actorOf(session, request);
  const { user = '', reason = '' } = actor ?? {};
  const added = new Override({
    scope,
    key,
    quotaText,
    endsMs: context.nowMs + (forMs ?? Infinity),
    user,
    reason,
  });
  context.markUnchanged();
  context.changeOverrides({ removed, added });
  context.recordEvent({
    type: 'limit.override',
    details: { quota: quotaText, forMs },
    ...subjectOf(request),
    actor,
  });
  session.ok(request.id);
}

function lift(request: Request, session: Session, context: Context): void {
  const removed = context.overrides
    .at(...scopeAndKeyOf(request))
    .filter(({ endsMs }) => endsMs > context.nowMs);
  context.markUnchanged();
  if (removed.length === 0) return session.nil(request.id);
  context.changeOverrides({ removed });
  // The event names the key as it is stored, so a credential that was given as a hash stays hidden.
  for (const { scope, key, quotaText: quota } of removed)
    context.recordEvent({
      type: 'limit.lift',
      details: { quota },
      scope,
      key,
      actor: actorOf(session, request),
    });
  session.ok(request.id);
}

function overrides(request: Request, session: Session, context: Context): void {
  const user = userOf(session);
  const listed = context.overrides
    .inScope(request.has(SCOPE_SLOT) ? request.range(SCOPE_SLOT) : undefined)
    .filter(({ scope, endsMs }) => endsMs > context.nowMs && user.mayRead(scope))
    .sort((a, b) => a.scope.compare(b.scope) || a.key.compare(b.key));
  const rows = listed.map((each) => [
    each.scope,
    each.key,
    each.quotaText,
    leftMsOf(each, context.nowMs),
    each.user,
    each.reason || null,
  ]);
  session.item(request.id, rows);
}

export const limitOperatorHandlers: Handlers = [
  [LIMIT_BLOCK, block],
  [LIMIT_RESET, reset],
  [LIMIT_SHOW, show],
  [LIMIT_OVERRIDE, override],
  [LIMIT_LIFT, lift],
  [LIMIT_OVERRIDES, overrides],
];
