import { createClient } from 'sider-client';
import { serveParent } from '../child.js';
import { drive } from '../load.js';
import { PATIENCE } from '../report.js';
import { PASSWORD } from './users.js';

export interface IncidentRound {
  readonly durationMs: number;
}

const KEYS = 10_000;
const OVERRIDES = 1000;
const EVENT_INTERVAL_MS = 10;
const QUOTA = { limit: 1_000_000, per: '30d' };
const RAISED = { limit: 2_000_000, per: '30d' };

const [contender, port] = process.argv.slice(2) as [string, string];
const isPlain = contender === 'plain';
const connect = (user: string): ReturnType<typeof createClient> =>
  createClient(`sider://127.0.0.1:${port}`, {
    patience: PATIENCE,
    ...(!isPlain && { user, password: PASSWORD }),
  });
const [app, operator] = [connect('app').scope('bench'), connect('root').scope('bench')];
const api = app.limiter('api', QUOTA);
const keys = Array.from({ length: KEYS }, (_, index) => `key:${index}`);

/** Returns the share of the takes that an override will decide. */
async function setOverrides(): Promise<number> {
  if (isPlain) return 0;
  const limiter = operator.limiter(contender === 'elsewhere' ? 'web' : 'api', QUOTA);
  await Promise.all(keys.slice(0, OVERRIDES).map((key) => limiter.override(key, RAISED)));
  if (contender === 'whole') await limiter.override('*', RAISED);
  return contender === 'whole' ? 1 : contender === 'keys' ? OVERRIDES / KEYS : 0;
}

const expectedShare = await setOverrides();
await api.peek('ready');

async function run({ durationMs }: IncidentRound): Promise<number> {
  const abusers = operator.limiter('abusers', QUOTA);
  const events = isPlain ? undefined : setInterval(() => void abusers.block('key', '1s'), EVENT_INTERVAL_MS);
  let overridden = 0;
  const { operations, perSecond } = await drive(
    (index) => api.take(keys[((index % KEYS) * 7919) % KEYS]!),
    256,
    durationMs,
    Infinity,
    ({ allowed, degraded, override }) => {
      if (!allowed || degraded) throw new Error('a take was refused, or decided without the server');
      if (override !== undefined) overridden++;
    },
  );
  clearInterval(events);
  if (Math.abs(overridden / operations - expectedShare) > 0.05)
    throw new Error(`overrides decided ${overridden} of ${operations} takes in "${contender}"`);
  return perSecond;
}

serveParent(run);
