import { freePorts } from '../../scripts/free-ports.js';
import { clusterFlags, formCluster } from '../../scripts/redis-cluster.js';
import { Server, storageOf } from '../servers.js';

/** Returns three masters, and then a replica of each. */
export async function startRedisCluster(nodeTimeoutMs: number): Promise<Server[]> {
  const { dir } = storageOf('everysec');
  const ports = await freePorts(12);
  const servers = ports.slice(0, 6).map((port, at) => ({ port, busPort: ports[at + 6]! }));
  const redises = await Promise.all(
    servers.map((server) =>
      Server.launch('redis-server', clusterFlags(server, dir, nodeTimeoutMs), [server.port]),
    ),
  );
  await formCluster(servers, 3);
  return redises;
}
