import { EVENTS, LIMIT_SHOW } from '../../../protocol/commands/index.js';
import type { Overview, RefusedKeySummary } from '../../../protocol/dashboard.js';
import { isWholeLimiter } from '../../../protocol/rules/limit/key-forms.js';
import { namedItems, type Reply } from '../../../protocol/wire/replies.js';
import type { Engine } from '../../engine/engine.js';
import { MAX_NAME_BYTES_SHOWN, type RefusedKey } from '../../engine/limit-traffic.js';
import type { Caller } from '../../engine/session.js';
import { type EngineCall, engineCallFor } from '../../monitor/call-engine.js';
import { displayName } from '../../monitor/display-name.js';
import type { Monitor } from '../../monitor/monitor.js';
import { readEvents } from '../../monitor/operator-summaries.js';

const SHOWN_EVENTS = 100;
const SHOWN_REFUSED_KEYS = 10;

async function statusOf({ scope, key }: RefusedKey, call: EngineCall): Promise<RefusedKeySummary['status']> {
  if (Math.max(scope.length, key.length) >= MAX_NAME_BYTES_SHOWN) return null;
  const fields = namedItems(((await call(LIMIT_SHOW, scope, key)) ?? []) as Reply[]);
  const [quota, override, overrideKey] = ['quota', 'override', 'overrideKey'].map(
    (name) => fields.get(name) as Buffer | null | undefined,
  );
  return {
    quota: quota?.toString() ?? null,
    blockedMs: (fields.get('blockedMs') as number | undefined) ?? 0,
    override: override?.toString() ?? null,
    hasOwnOverride: Buffer.isBuffer(overrideKey) && !isWholeLimiter(overrideKey),
  };
}

/** Joins what the monitor has recorded with what is read afresh. The page still gets the first if the engine is away. */
export async function overviewFor(caller: Caller, engine: Engine, monitor: Monitor): Promise<Overview> {
  const call = engineCallFor(engine, caller);
  const refusedKeys = engine.traffic
    .mostRefused()
    .filter(({ scope }) => caller.user.mayRead(scope))
    .slice(0, SHOWN_REFUSED_KEYS);
  const summaryOf = async (refused: RefusedKey): Promise<RefusedKeySummary> => ({
    ...refused,
    scope: displayName(refused.scope),
    key: displayName(refused.key),
    status: await statusOf(refused, call).catch(() => null),
  });
  const [events, mostRefused] = await Promise.all([
    call(EVENTS, 0, 0, SHOWN_EVENTS).then(readEvents, () => null),
    Promise.all(refusedKeys.map(summaryOf)),
  ]);
  return { ...monitor.overview(caller.user), events, mostRefused };
}
