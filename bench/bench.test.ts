import { expect, onTestFinished, test } from 'vitest';
import { createLimiters } from '../clients/typescript/src/index.js';
import { compile } from '../spec/support/compile.js';
import { needs, run } from '../spec/support/processes.js';
import { redisServer, Resp } from '../spec/support/resp.js';
import { CONTENDERS } from './contenders.js';
import { QUOTA_CASES } from './limits/cases.js';
import { Server } from './servers.js';

// The latency, limiters and persistence parts are left out, because they run the same code as throughput. So is
// quotas, which runs the same code as fleet, and one-redis, which runs that of cluster.
const PARTS =
  'throughput memory counter checksum breaker outage locks jobs job-memory snapshots resp cluster node-leases idle-node failover dashboard overhead logins';

test('the benchmark runs against real servers', { timeout: 240_000 }, async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const { code, stdout, stderr } = await run(
    process.execPath,
    [await compile('bench/main.ts'), ...PARTS.split(' ')],
    {
      env: { BENCH_SCALE: '0.01' },
    },
  );
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(
    /256 in flight.*COUNT.*resident memory.*One counter.*CRC-32.*closed breaker.*a cap.*dead service.*one lock.*BullMQ.*delayed.*waiting jobs.*Snapshots.*redis-benchmark.*Redis Cluster.*Leased takes.*idle node.*a failover.*dashboard.*and overrides.*Logins/s,
  );
});

test('the parts on rate limits run against real servers', { timeout: 240_000 }, async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const { code, stdout, stderr } = await run(
    process.execPath,
    [await compile('bench/main.ts'), 'fleet', 'web', 'accuracy'],
    {
      env: { BENCH_SCALE: '0.002' },
    },
  );
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toMatch(/A fleet.*leased.*A web app.*two rules.*beside an exact limiter.*fixed/s);
});

test.for(Object.keys(QUOTA_CASES))(
  'the Lua script for %s admits and refuses as Sider does',
  async (name, context) => {
    const redis = await Resp.open((await redisServer(context)).port);
    const { script, quotas } = QUOTA_CASES[name];
    const small = quotas.map((quota, at) => ({ ...quota, limit: 4 - at, per: (at + 1) * 86_400_000 }));
    const api = createLimiters().limiter('api', small);
    for (let call = 0; call < 6; call++) {
      const reply = await redis.ask([
        'eval',
        script,
        1,
        'key',
        ...small.flatMap(({ limit, per }) => [limit, per]),
        1,
      ]);
      const { allowed, remaining, retryAfterMs, resetAfterMs } = await api.take('key');
      expect(reply).toEqual([
        Number(allowed),
        remaining,
        expect.closeTo(retryAfterMs, -6),
        expect.closeTo(resetAfterMs, -6),
      ]);
    }
  },
);

test('the parts that measure scale run against real servers', async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const { code, stdout } = await run(
    process.execPath,
    [await compile('bench/main.ts'), 'growth', 'shapes', 'pauses', 'upkeep', 'churn'],
    { env: { BENCH_SCALE: '0.003' } },
  );
  expect([code, stdout]).toEqual([
    0,
    expect.stringMatching(/10M keys.*Many of one thing.*longest wait of a ping.*upkeep.*churn/s),
  ]);
});

test('the Lua counter that Redis runs expires each step separately', async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const server = await Server.start('redis');
  const store = await CONTENDERS['node-redis'].open(server.port, 1000);
  onTestFinished(() => store.close().then(() => server.stop()));
  // Redis uses the real clock, so the test counts until the total stops rising. If the whole key had expired
  // at once, the total would then be 1.
  let [previous, total] = [0, await store.count('k')];
  while (total > previous) [previous, total] = [total, await store.count('k')];
  expect(total).toBeGreaterThan(1);
});
