import { expect, onTestFinished, test } from 'vitest';
import { compile } from '../spec/support/compile.js';
import { needs, run } from '../spec/support/processes.js';
import { CONTENDERS } from './contenders.js';
import { Server } from './servers.js';

// The latency, limiters and persistence parts are left out, because they run the same code as throughput.
const PARTS = 'throughput memory counter checksum breaker outage locks snapshots resp cluster dashboard';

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
    /256 in flight.*COUNT.*resident memory.*One counter.*CRC-32.*closed breaker.*dead service.*one lock.*Snapshots.*redis-benchmark.*Redis Cluster.*dashboard/s,
  );
});

test('the parts that measure scale run against real servers', async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const { code, stdout } = await run(
    process.execPath,
    [await compile('bench/main.ts'), 'growth', 'shapes', 'churn'],
    { env: { BENCH_SCALE: '0.003' } },
  );
  expect([code, stdout]).toEqual([0, expect.stringMatching(/10M keys.*Many of one thing.*churn/s)]);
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
