// Starts one Redis in cluster mode, shared by all the black-box tests on a node. Each uses its own key prefix.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePorts } from '../../scripts/free-ports.js';
import { clusterFlags, formCluster } from '../../scripts/redis-cluster.js';

export default async function setup({ provide }) {
  const dir = mkdtempSync(join(tmpdir(), 'sider-'));
  const [port, busPort] = await freePorts(2);
  const redis = spawn('redis-server', clusterFlags({ port, busPort }, dir, 15_000), { stdio: 'ignore' });
  // The cluster forms while the test files load. redis-ready.ts waits for it, and the teardown throws its error.
  const forming = Promise.allSettled([formCluster([{ port, busPort }], 1)]);
  provide('redisPort', port);
  return async () => {
    const [formed] = await forming;
    redis.kill();
    await once(redis, 'exit');
    rmSync(dir, { recursive: true });
    if (formed.status === 'rejected') throw formed.reason;
  };
}
