import { createClient, type LimitResult } from 'sider-client';
import { serveParent } from '../child.js';
import { drive } from '../load.js';
import { PATIENCE, SCALE } from '../report.js';
import { FLEET_CASES, type LimitCase, QUOTA_CASES } from './cases.js';

export interface TakeRound {
  readonly name: string;
  readonly durationMs: number;
}

export interface TakeFigures {
  readonly perSecond: number;
  /** The share of the takes that made a round trip. */
  readonly roundTrips: number;
}

/** One connection. */
interface Taker<Reply> {
  take(key: string): Promise<Reply>;
  isAllowed(reply: Reply): boolean;
  clear(): Promise<unknown>;
  /** Undefined if every take is a call. */
  calls?(): number;
}

const [contender, port] = process.argv.slice(2) as [string, string];

async function openSider({ quotas, lease }: LimitCase): Promise<Taker<LimitResult>> {
  const client = createClient(`sider://127.0.0.1:${port}`, { patience: PATIENCE });
  const limiter = client.scope('bench').limiter('take', quotas, { lease });
  await client.ping();
  return {
    take: (key) => limiter.take(key),
    isAllowed({ allowed, degraded }) {
      if (degraded) throw new Error('a take was decided without the server');
      return allowed;
    },
    clear: () => client.scope('bench').clearAll(),
    calls: () => client.stats.calls,
  };
}

/** node-redis is fastest with raw commands and no timeout per command. */
async function openRedis({ quotas, script }: LimitCase): Promise<Taker<number[]>> {
  const { createClient: createRedisClient } = await import('redis');
  const socket = { host: '127.0.0.1', port: Number(port) };
  const client = await createRedisClient({ socket, commandOptions: { timeout: undefined } }).connect();
  const sha = await client.scriptLoad(script);
  const args = [...quotas.flatMap(({ limit, per }) => [`${limit}`, `${per}`]), '1'];
  return {
    take: (key) => client.sendCommand(['EVALSHA', sha, '1', `take:${key}`, ...args]),
    isAllowed: (reply) => reply[0] === 1,
    clear: () => client.flushAll(),
  };
}

let takers: Taker<unknown>[] | undefined;

async function run({ name, durationMs }: TakeRound): Promise<TakeFigures> {
  const work = FLEET_CASES[name] ?? QUOTA_CASES[name]!;
  const open: (work: LimitCase) => Promise<Taker<unknown>> = contender === 'sider' ? openSider : openRedis;
  const all = (takers ??= await Promise.all(Array.from({ length: work.connections }, () => open(work))));
  const first = all[0]!;
  const keys = Array.from({ length: Math.max(work.keys * SCALE, 10) }, (_, index) => `key:${index}`);
  await first.clear();
  if (work.isRefused) await drive((index) => first.take(keys[index]!), 256, Infinity, keys.length);

  const countCalls = (): number => all.reduce((sum, taker) => sum + (taker.calls?.() ?? NaN), 0);
  const callsBefore = countCalls();
  let allowed = 0;
  const { operations, perSecond } = await drive(
    // The stride is coprime with the number of keys, so it visits them all, in a scattered order.
    (index, caller) => all[caller % all.length]!.take(keys[((index % keys.length) * 7919) % keys.length]!),
    work.inFlight,
    durationMs,
    Infinity,
    (reply) => (allowed += Number(first.isAllowed(reply))),
  );
  if (allowed !== (work.isRefused ? 0 : operations))
    throw new Error(`${contender} admitted ${allowed} of ${operations} in "${name}"`);
  return { perSecond, roundTrips: (countCalls() - callsBefore) / operations || 1 };
}

serveParent(run);
