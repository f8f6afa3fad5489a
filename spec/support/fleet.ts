import { expect } from 'vitest';
import { ON_REDIS } from './on-redis.js';
import { proxyTo } from './proxy.js';
import { clientOf, sandbox, turn } from './sandbox.js';

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Starts a server and `size` clients on one manual clock. With `proxied`, the first client uses a proxy. */
export async function fleet(size, { proxied = false, ...options } = {}) {
  const box = await sandbox();
  const { server, clock } = box;
  const proxy = proxied ? await proxyTo(server.port) : undefined;
  const clients = times(size, (index) =>
    clientOf(index === 0 && proxied ? proxy.url : server.url, { clock, heartbeat: '1d', ...options }),
  );

  /**
   * A node answers a ping without Redis, so it may still be waiting for Redis to store a grant or a report. This
   * sends a read to Redis behind that work, and returns whether the node made no other call to Redis meanwhile.
   */
  async function isNodeIdle() {
    if (!ON_REDIS || box.sider.status !== 'connected') return true;
    const redisCalls = async () => {
      const info = await box.sider.send('info');
      return info[info.map(String).indexOf('redisCalls') + 1];
    };
    return Promise.all([redisCalls(), box.sider.send('exists', 'fleet', 'idle'), redisCalls()]).then(
      ([before, , after]) => after - before <= 1,
      () => true,
    );
  }

  /** Resolves when nothing is on its way between the server, Redis and the clients that can reach the server. */
  async function quiet() {
    const reachable = () =>
      clients.filter(
        ({ status }, index) => status === 'connected' && !(index === 0 && proxy?.replyBudget === 0),
      );
    const calls = () => clients.reduce((sum, { stats }) => sum + stats.calls, 0);
    for (let idleRounds = 0; idleRounds < 2;) {
      const pings = reachable().map((client) => client.ping());
      const before = calls();
      const [isIdle] = await Promise.all([isNodeIdle(), Promise.allSettled(pings)]);
      await turn();
      idleRounds = isIdle && calls() === before ? idleRounds + 1 : 0;
    }
  }

  /** Advances the clock, and waits for the messages in flight before and after. */
  async function pass(duration) {
    await quiet();
    clock.advance(duration);
    await turn();
    await quiet();
  }

  /** Disconnects the first client, which must be proxied, until `reconnect` is called. */
  async function cut() {
    proxy.fail();
    await expect.poll(() => clients[0].status).toBe('connecting');
  }

  async function reconnect() {
    proxy.heal();
    await expect.poll(() => (clock.advance(5), clients[0].status)).toBe('connected');
    await quiet();
  }

  await Promise.all(clients.map((client) => client.ping()));
  const shops = clients.map((client) => client.scope('shop'));
  return { ...box, clients, shops, proxy, quiet, pass, cut, reconnect };
}
