import { onTestFinished } from 'vitest';
import { freePorts } from '../../scripts/free-ports.js';
import { clusterFlags, formCluster } from '../../scripts/redis-cluster.js';
import { startServer } from '../../server/start-server.js';
import { tempDir } from './disk.js';
import { times } from './fleet.js';
import { needs, serve, start } from './processes.js';
import { redisServer, Resp } from './resp.js';
import { clientOf } from './sandbox.js';

export const NO_SYNC_DELAY = ['--repl-diskless-sync-delay', '0'];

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
export async function redisCluster(context, flags = []) {
  needs(context, 'redis-server', 'redis-server');
  const [ports, dir] = [await freePorts(12), tempDir()];
  const servers = times(6, (at) => ({ port: ports[at], busPort: ports[at + 6] }));
  for (const server of servers)
    server.process = start('redis-server', [...clusterFlags(server, dir, 1000), ...flags]);
  await formCluster(servers, 3);
  return { servers, url: `redis://127.0.0.1:${servers[0].port}` };
}

/** Starts a node as a process, and a client. `readyz` returns the status and the body, as in `200 ready`. */
export async function nodeProcess(engine, flags = [], options = {}) {
  const running = await serve(['--port', '0', '--engine', engine, ...flags], options);
  const { dashboard } = JSON.parse(/.*"listening".*/.exec(running.stdout)[0]);
  const sider = clientOf(running.url);
  const readyz = async () => {
    const response = await fetch(`${dashboard}readyz`);
    return `${response.status} ${(await response.text()).trim()}`;
  };
  return Object.assign(running, { sider, shop: sider.scope('shop'), readyz });
}

/** Starts a replica, and waits until it has the master's data. */
export async function replicaOf(context, master, flags = []) {
  const replica = await redisServer(context, [
    '--replicaof',
    '127.0.0.1',
    `${master.port}`,
    ...NO_SYNC_DELAY,
    ...flags,
  ]);
  await replica.prints('Finished with success');
  return replica;
}

/** Moves a slot's keys. Returns the function that ends the migration. `keys` limits which keys move before that. */
export async function moveSlot(slot, from, to, masters, keys = undefined) {
  const [fromId, toId] = await Promise.all([from, to].map((connection) => connection.ask('cluster myid')));
  const migrate = (names) =>
    from.ask(['migrate', '127.0.0.1', to.socket.remotePort, '', 0, 20_000, 'keys', ...names]);
  const migrateAll = async () => {
    for (let names; (names = await from.ask(`cluster getkeysinslot ${slot} 10`)).length > 0;)
      await migrate(names);
  };
  await to.ask(`cluster setslot ${slot} importing ${fromId}`);
  await from.ask(`cluster setslot ${slot} migrating ${toId}`);
  await (keys === undefined ? migrateAll() : keys.length > 0 && migrate(keys));
  return async () => {
    await migrateAll();
    for (const connection of new Set([to, from, ...masters]))
      await connection.ask(`cluster setslot ${slot} node ${toId}`);
  };
}

/** Resolves to a call's result, or to the code of its error. */
export const orCode = (call) => call.catch(({ code }) => code);

export function isReady(sider) {
  return sider.send('info').then((info) => info[info.findIndex((item) => `${item}` === 'ready') + 1] === 1);
}
