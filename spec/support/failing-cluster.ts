import { expect } from 'vitest';
import { redisCli, until } from '../../scripts/redis-cluster.js';
import { moveSlot, redisCluster } from './nodes.js';
import { start } from './processes.js';
import { Resp } from './resp.js';

/** A real Redis Cluster, and its faults. Each resolves when every master has a replica again. */
export class FailingCluster {
  static async start(context) {
    return Object.assign(new FailingCluster(), await redisCluster(context));
  }

  /** Calls `whileMoving` when the slot's keys have moved, but the slot has not. */
  async migrate(slot, whileMoving) {
    const { master, masters } = await this.#shardOf(slot);
    const connections = await Promise.all(masters.map(({ port }) => Resp.open(port)));
    const from = masters.indexOf(master);
    const finish = await moveSlot(
      slot,
      connections[from],
      connections[(from + 1) % masters.length],
      connections,
    );
    await whileMoving();
    await finish();
    for (const { socket } of connections) socket.destroy();
    await this.#untilSettled();
  }

  /** A planned failover, which loses nothing. */
  async failOver(slot) {
    const { replica } = await this.#shardOf(slot);
    await expect
      .poll(() => redisCli(replica.port, 'cluster', 'failover').then(() => redisCli(replica.port, 'role')), {
        interval: 500,
      })
      .toMatch(/^master/);
    await this.#untilSettled();
  }

  /** The killed server comes back as a replica of the one that has replaced it. */
  async killMaster(slot, onDead) {
    const { master, replica } = await this.#shardOf(slot);
    master.process.child.kill('SIGKILL');
    await master.process.done.then(onDead);
    await until(replica.port, 'role', (reply) => reply.startsWith('master'));
    master.process = start('redis-server', master.process.child.spawnargs.slice(1));
    await until(master.port, 'role', (reply) => reply.startsWith('slave'));
    await this.#untilSettled();
  }

  /** Each range is its first and last slot, and the ports of its master and replicas. */
  async #rangesOn({ port }) {
    const connection = await Resp.open(port);
    const ranges = await connection.ask('cluster slots');
    connection.socket.destroy();
    return ranges.map(([first, last, ...servers]) => [first, last, ...servers.map((server) => server[1])]);
  }

  async #shardOf(slot) {
    await this.#untilSettled();
    const ranges = await this.#rangesOn(this.servers[0]);
    const serverAt = (port) => this.servers.find((server) => server.port === port);
    const [master, replica] = ranges
      .find(([first, last]) => first <= slot && slot <= last)
      .slice(2)
      .map(serverAt);
    return { master, replica, masters: [...new Set(ranges.map((range) => serverAt(range[2])))] };
  }

  async #untilSettled() {
    for (const { port } of this.servers)
      await until(port, 'info replication', (reply) =>
        /master_link_status:up|slave0:.*state=online/.test(reply),
      );
    const isSettled = async () => {
      const views = await Promise.all(this.servers.map((server) => this.#rangesOn(server)));
      return views.every((view) => `${view}` === `${views[0]}` && view.every((range) => range.length === 4));
    };
    await expect.poll(isSettled, { interval: 100, timeout: 60_000 }).toBe(true);
  }
}
