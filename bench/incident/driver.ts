import { createClient } from 'sider-client';
import { serveParent } from '../child.js';
import { drive } from '../load.js';
import { PATIENCE } from '../report.js';
import { KEYS, QUOTA } from './traffic.js';
import { PASSWORD } from './users.js';

export interface IncidentRound {
  readonly durationMs: number;
  /** The share of the takes that an override must decide. */
  readonly overriddenShare: number;
}

const [user, port] = process.argv.slice(2) as [string, string];
const client = createClient(`sider://127.0.0.1:${port}`, {
  patience: PATIENCE,
  ...(user !== 'default' && { user, password: PASSWORD }),
});
const api = client.scope('bench').limiter('api', QUOTA);
await client.ping();

async function run({ durationMs, overriddenShare }: IncidentRound): Promise<number> {
  let overridden = 0;
  const { operations, perSecond } = await drive(
    (index) => api.take(KEYS[((index % KEYS.length) * 7919) % KEYS.length]!),
    256,
    durationMs,
    Infinity,
    ({ allowed, degraded, override }) => {
      if (!allowed || degraded) throw new Error('a take was refused, or decided without the server');
      if (override !== undefined) overridden++;
    },
  );
  if (Math.abs(overridden / operations - overriddenShare) > 0.05)
    throw new Error(`overrides decided ${overridden} of ${operations} takes`);
  return perSecond;
}

serveParent(run);
