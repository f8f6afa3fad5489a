import { spawnSync } from 'node:child_process';
import { availableParallelism, cpus } from 'node:os';
import { callCost } from './breaker/call-cost.js';
import { outage } from './breaker/outage.js';
import { checksums } from './checksum.js';
import { failover } from './cluster/failover.js';
import { idleNode } from './cluster/idle.js';
import { nodeLeases } from './cluster/leases.js';
import { cluster, oneRedis } from './cluster/nodes.js';
import { dashboard } from './dashboard.js';
import { hotCounter } from './hot-counter.js';
import { logins } from './incident/logins.js';
import { overhead } from './incident/overhead.js';
import { jobMemory, jobs } from './jobs/jobs.js';
import { accuracy } from './limits/accuracy.js';
import { fleet, quotas } from './limits/takes.js';
import { web } from './limits/web.js';
import { locks } from './locks.js';
import { memory } from './memory.js';
import { resp } from './resp.js';
import { churn } from './scale/churn.js';
import { clientUpkeep } from './scale/client-upkeep.js';
import { growth } from './scale/growth.js';
import { pauses } from './scale/pauses.js';
import { shapes } from './scale/shapes.js';
import { snapshots } from './snapshots.js';
import { latency, limiters, persistence, throughput } from './speed.js';

const PARTS: Record<string, () => unknown> = {
  fleet,
  web,
  accuracy,
  quotas,
  throughput,
  latency,
  memory,
  counter: hotCounter,
  checksum: checksums,
  breaker: callCost,
  outage,
  limiters,
  locks,
  jobs,
  'job-memory': jobMemory,
  persistence,
  snapshots,
  resp,
  cluster,
  'one-redis': oneRedis,
  'node-leases': nodeLeases,
  'idle-node': idleNode,
  failover,
  dashboard,
  overhead,
  logins,
};

/** These parts run only when named, because they take over twenty minutes and several GiB. */
const SCALE_PARTS: typeof PARTS = { growth, shapes, pauses, upkeep: clientUpkeep, churn };
const ALL_PARTS = { ...PARTS, ...SCALE_PARTS };

function quit(message: string): never {
  console.error(message);
  process.exit(2);
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!names.every((name) => Object.hasOwn(ALL_PARTS, name)))
  quit(`the parts are ${Object.keys(ALL_PARTS).join(', ')}`);
if (process.platform !== 'linux') quit('the benchmark needs Linux: it reads CPU time and memory from /proc');
const redis = spawnSync('redis-server', ['--version'], { encoding: 'utf8' });
if (redis.error) quit('the benchmark needs Redis: apt-get install redis-server');

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));
const redisVersion = /v=(\S+)/.exec(redis.stdout)?.[1];
console.log(
  `${availableParallelism()} cores of ${cpus()[0]?.model}, Node ${process.version}, Redis ${redisVersion}`,
);
for (const name of names) await ALL_PARTS[name]!();
