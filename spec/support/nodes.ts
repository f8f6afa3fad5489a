import { onTestFinished } from 'vitest';
import { freePorts } from '../../scripts/free-ports.js';
import { clusterFlags, formCluster } from '../../scripts/redis-cluster.js';
import { startServer } from '../../server/start-server.js';
import { tempDir } from './disk.js';
import { times } from './fleet.js';
import { needs, start } from './processes.js';
import { redisServer, Resp } from './resp.js';
import { clientOf } from './sandbox.js';

/** Starts a node that uses real time, not a manual clock, and a client. Both close when the test ends. */
export async function node(engine, options = {}) {
  const server = await startServer({ port: 0, logLevel: 'silent', engine, ...options });
  onTestFinished(() => server.close());
  const sider = clientOf(server.url);
  return { server, sider, shop: sider.scope('shop'), resp: () => Resp.open(server.respPort) };
}

export async function twoNodes(context, options = {}) {
  const redis = await redisServer(context);
  const url = `redis://127.0.0.1:${redis.port}`;
  return {
    redis,
    url,
    direct: await Resp.open(redis.port),
    a: await node(url, options),
    b: await node(url, options),
  };
}

/** Starts three masters and three replicas, which stop when the test ends. */
export async function redisCluster(context) {
  needs(context, 'redis-server', 'redis-server');
  const [ports, dir] = [await freePorts(12), tempDir()];
  const servers = times(6, (at) => ({ port: ports[at], busPort: ports[at + 6] }));
  for (const server of servers) server.process = start('redis-server', clusterFlags(server, dir, 1000));
  await formCluster(servers, 3);
  return { servers, url: `redis://127.0.0.1:${servers[0].port}` };
}

export function isReady(sider) {
  return sider.send('info').then((info) => info[info.findIndex((item) => `${item}` === 'ready') + 1] === 1);
}
