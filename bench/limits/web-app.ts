// A Fastify app with one of the limiters. It is asked for its port and its CPU time.
import rateLimit from '@fastify/rate-limit';
import Fastify from 'fastify';
import { createClient, type Scope } from 'sider-client';
import { limitFastify } from 'sider-client/http';
import { serveParent } from '../child.js';
import { PATIENCE } from '../report.js';

export interface AppStatus {
  readonly port: number;
  readonly cpuUs: number;
}

/** No client comes near this many requests in a minute. */
const LIMIT = 10_000_000;

const [name, port] = process.argv.slice(2) as [AppName, string];
const app = Fastify();
const quota = { limit: LIMIT, per: '1m' };
const scope = (): Scope => createClient(`sider://127.0.0.1:${port}`, { patience: PATIENCE }).scope('bench');
// With `deny`, a decision that is made without the server fails the run.
const onUnavailable = 'deny';

const SETUPS = {
  'no limit': () => undefined,
  'in memory': () => app.register(rateLimit, { max: LIMIT, timeWindow: 60_000 }),
  Redis: async () => {
    const { Redis } = await import('ioredis');
    const redis = new Redis({ host: '127.0.0.1', port: Number(port), enableAutoPipelining: true });
    await app.register(rateLimit, { max: LIMIT, timeWindow: 60_000, redis });
  },
  'Sider, leased': () =>
    app.addHook(
      'onRequest',
      limitFastify(scope(), { onUnavailable, lease: true, rules: [{ name: 'leased', quota }] }),
    ),
  'Sider, one rule': () =>
    app.addHook('onRequest', limitFastify(scope(), { onUnavailable, rules: [{ name: 'one', quota }] })),
  'Sider, two rules': () => {
    const rules = [
      { name: 'address', quota },
      { name: 'api', path: '/api/*', key: { header: 'x-api-key' }, quota },
    ];
    return app.addHook('onRequest', limitFastify(scope(), { onUnavailable, rules }));
  },
};

export type AppName = keyof typeof SETUPS;

await SETUPS[name]();
app.get('/api/orders', (_, reply) => void reply.send({ orders: [] }));
const url = new URL(await app.listen({ host: '127.0.0.1', port: 0 }));

serveParent(() => {
  const { user, system } = process.cpuUsage();
  return Promise.resolve({ port: Number(url.port), cpuUs: user + system });
});
