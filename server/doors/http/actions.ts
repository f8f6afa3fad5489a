// What the dashboard's buttons do. A body names an entry by the ids of its scope and key.
import type { Command } from '../../../protocol/commands/declaration.js';
import {
  BREAKER_CLOSE,
  BREAKER_OPEN,
  BREAKER_RELEASE,
  BREAKER_STATE,
  LIMIT_BLOCK,
  LIMIT_LIFT,
  LIMIT_OVERRIDE,
  LIMIT_RESET,
} from '../../../protocol/commands/index.js';
import type { LimitAction } from '../../../protocol/dashboard.js';
import { parseDuration, positiveDurationMs } from '../../../protocol/duration.js';
import type { EngineCall } from '../../monitor/call-engine.js';
import type { Monitor } from '../../monitor/monitor.js';
import { HttpError } from './response.js';

type Body = Record<string, unknown>;

const BREAKER_COMMANDS = new Map<unknown, Command>([
  ['open', BREAKER_OPEN],
  ['close', BREAKER_CLOSE],
  ['release', BREAKER_RELEASE],
]);

function checkBody(body: Body, isKnownAction: boolean): { scope: string; key: string } {
  const { scope, key } = body;
  if (isKnownAction && typeof scope === 'string' && typeof key === 'string') return { scope, key };
  throw new HttpError(400, 'the body needs a scope, a key and an action');
}

/** A field that was left empty counts as absent. */
function textIn(body: Body, name: string): string | undefined {
  const given = body[name] ?? '';
  if (typeof given !== 'string') throw new HttpError(400, `the ${name} must be text`);
  return given.trim() || undefined;
}

export async function actOnBreaker(body: Body, call: EngineCall, monitor: Monitor): Promise<void> {
  const command = BREAKER_COMMANDS.get(body.action);
  const { scope, key } = checkBody(body, command !== undefined);
  const names = monitor.breakers.namesOf(scope, key);
  if ((await call(BREAKER_STATE, ...names)) === null) throw new HttpError(404, 'there is no such breaker');
  await call(command!, ...names, textIn(body, 'reason'));
  await monitor.refresh('breakers');
}

export async function actOnLimit(body: Body, call: EngineCall, monitor: Monitor): Promise<void> {
  const [reason, quota, duration] = ['reason', 'quota', 'duration'].map((name) => textIn(body, name));
  const forMs =
    duration === undefined ? 0 : positiveDurationMs('the time', parseDuration('the time', duration, 's'));
  const calls: Record<LimitAction, [Command, ...(string | number | undefined)[]]> = {
    block: [LIMIT_BLOCK, forMs],
    reset: [LIMIT_RESET],
    override: [LIMIT_OVERRIDE, quota ?? '', forMs],
    lift: [LIMIT_LIFT],
  };
  const { scope, key } = checkBody(
    body,
    typeof body.action === 'string' && Object.hasOwn(calls, body.action),
  );
  const [command, ...args] = calls[body.action as LimitAction];
  await call(command, Buffer.from(scope, 'base64url'), Buffer.from(key, 'base64url'), ...args, reason);
  await monitor.refresh('overrides');
}
