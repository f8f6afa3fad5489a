import { expect, onTestFinished, test } from 'vitest';
import { compile } from '../spec/support/compile.js';
import { needs, run } from '../spec/support/processes.js';
import { CONTENDERS } from './contenders.js';
import { Server } from './servers.js';

// The other parts are the code of throughput with other names.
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

test('so do the parts that measure scale', async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const { code, stdout } = await run(
    process.execPath,
    [await compile('bench/main.ts'), 'growth', 'shapes', 'churn'],
    { env: { BENCH_SCALE: '0.003' } },
  );
  expect([code, stdout]).toEqual([0, expect.stringMatching(/10M keys.*Many of one thing.*churn/s)]);
});

test("the peer's script takes each step off by itself", async (context) => {
  needs(context, 'redis-server', 'redis-server');
  const server = await Server.start('redis');
  const store = await CONTENDERS['node-redis'].open(server.port, 1000);
  onTestFinished(() => store.close().then(() => server.stop()));
  // Redis keeps its own time. Steps go on until the total fails to rise; if the whole key had expired, it would be 1.
  let [previous, total] = [0, await store.count('k')];
  while (total > previous) [previous, total] = [total, await store.count('k')];
  expect(total).toBeGreaterThan(1);
});
