import { userInfo } from 'node:os';
import { MemcacheClient } from 'memcache-client';
import { expect, onTestFinished, test } from 'vitest';
import { createLimiters } from '../../clients/typescript/src/index.js';
import { freePorts } from '../../scripts/free-ports.js';
import { compile } from '../../spec/support/compile.js';
import { times } from '../../spec/support/fleet.js';
import { ManualClock } from '../../spec/support/manual-clock.js';
import { needs, run, start } from '../../spec/support/processes.js';
import { memcachedStore } from './memcached-store.js';

async function onMemcached(context, count) {
  needs(context, 'memcached', 'memcached');
  const [port] = await freePorts(1);
  const server = start('memcached', ['-l', '127.0.0.1', '-p', `${port}`, '-u', userInfo().username]);
  const clients = times(count, () => new MemcacheClient({ server: `127.0.0.1:${port}` }));
  onTestFinished(() => clients.forEach((client) => client.shutdown()));
  for (const client of clients)
    await expect.poll(() => client.version().catch(() => undefined)).toBeDefined();
  const [clock, errors] = [new ManualClock(Date.now()), []];
  const all = clients.map((client) =>
    createLimiters({ store: memcachedStore(client), clock, onError: (error) => errors.push(error) }),
  );
  return { server, clock, errors, all };
}

test.for(['gcra', 'sliding', 'fixed'])(
  '%s: four clients that race are admitted exactly the limit',
  async (algorithm, context) => {
    const { all, clock, errors } = await onMemcached(context, 4);
    const limiters = all.map((each) => each.limiter('api', { limit: 100, per: '40d', algorithm }));
    const race = async (limiter) => {
      let admitted = 0;
      for (let call = 0; call < 60; call++)
        admitted += Number((await limiter.take('a key\r\nwith é')).allowed);
      return admitted;
    };
    const total = async () => (await Promise.all(limiters.map(race))).reduce((sum, each) => sum + each);
    expect([await total(), await total()]).toEqual([100, 0]);
    clock.advance('40d');
    expect([await total(), errors]).toEqual([100, []]);
  },
);

test('when Memcached stops, the fallback answers', async (context) => {
  const { all, server, errors } = await onMemcached(context, 1);
  const api = all[0].limiter('api', { limit: 5, per: '1m' });
  expect(await api.take('x'.repeat(1000))).toMatchObject({ allowed: true, degraded: false });
  server.child.kill('SIGKILL');
  await server.done;
  expect([await api.take('ada'), errors.length]).toMatchObject([{ allowed: true, degraded: true }, 1]);
});

test('the example shares one limit', async (context) => {
  needs(context, 'memcached', 'memcached');
  const result = await run(process.execPath, [await compile('examples/memcached/main.ts')]);
  expect(result).toEqual({ code: 0, stdout: '5 of 20 admitted\n', stderr: '' });
});
