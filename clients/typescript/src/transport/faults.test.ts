import { getEventListeners, once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ManualClock } from '../../../../spec/support/manual-clock.js';
import { proxyTo, tcpServer } from '../../../../spec/support/proxy.js';
import { clientOf, failureOf, sandbox, turn } from '../../../../spec/support/sandbox.js';
import { frame, u32 } from '../../../../spec/support/wire.js';
import { retryDelayMs } from './backoff.js';

const times = (count, call) => Array.from({ length: count }, (_, index) => call(index));
const codeOf = (promise) => failureOf(promise).then(({ code }) => code);

/** Connects a client with a manual clock through a proxy. `direct` reaches the server without the proxy. */
async function behindProxy(options = {}) {
  const { server, shop: direct } = await sandbox();
  const proxy = await proxyTo(server.port);
  const clock = new ManualClock();
  const sider = clientOf(proxy.url, { clock, timeout: '3s', heartbeat: '10s', ...options });
  await sider.ping();
  const cut = async () => {
    proxy.fail();
    await once(sider, 'reconnecting');
  };
  const reconnect = async () => {
    proxy.heal();
    await expect.poll(() => (clock.advance(10), sider.status)).toBe('connected');
  };
  return { server, direct, proxy, clock, sider, shop: sider.scope('shop'), cut, reconnect };
}

describe('a connection that is cut', () => {
  test('an increment whose reply is lost is applied once, and its outcome is unknown', async () => {
    const { direct, proxy, shop, cut, reconnect } = await behindProxy();
    proxy.replyBudget = 0;
    const failure = failureOf(shop.count('n'));
    await expect.poll(() => direct.total('n')).toBe(1);
    await cut();
    expect(await failure).toMatchObject({ code: 'CONNECTION_LOST', outcomeUnknown: true });
    await reconnect();
    expect(await shop.total('n')).toBe(1);
  });

  test('all 100 pending calls settle', async () => {
    const { proxy, sider, shop, cut } = await behindProxy();
    proxy.requestBudget = 0;
    const codes = times(100, () => codeOf(shop.count('n')));
    await turn();
    await cut();
    expect(await Promise.all(codes)).toEqual(times(100, () => 'CONNECTION_LOST'));
    expect(sider.stats).toEqual({
      calls: 101,
      failures: 100,
      leases: 0,
      pending: 0,
      backlog: 0,
      reconnects: 0,
      breakers: 0,
      subscriptions: 0,
    });
  });

  test("cut at any byte of the replies, no caller gets another's", async () => {
    const { direct, proxy, shop, cut, reconnect } = await behindProxy();
    const values = times(20, (index) => `value ${index}`.padEnd(10));
    await Promise.all(values.map((value, index) => direct.keep(`${index}`, value)));
    const property = fc.asyncProperty(fc.nat(20 * 30 - 1), async (budget) => {
      proxy.replyBudget = budget;
      const results = values.map((_, index) => shop.get(`${index}`).catch(({ code }) => code));
      await expect.poll(() => proxy.replyBudget).toBe(0);
      await turn();
      await cut();
      for (const [index, result] of (await Promise.all(results)).entries()) {
        expect([values[index], 'CONNECTION_LOST']).toContain(result);
      }
      await reconnect();
      expect(await shop.get('19')).toBe(values[19]);
    });
    await fc.assert(property, { numRuns: 25 });
  });

  test('calls made meanwhile are sent in order once it is back, and events tell the story', async () => {
    const { sider, shop, cut, reconnect } = await behindProxy();
    const events = [];
    for (const name of ['connect', 'disconnect', 'reconnecting', 'close'])
      sider.on(name, () => events.push(name));
    await cut();
    const totals = times(3, () => shop.count('n'));
    await reconnect();
    expect(await Promise.all(totals)).toEqual([1, 2, 3]);
    expect(sider.stats.reconnects).toBe(1);
    await sider.close();
    expect(events).toEqual(['disconnect', 'reconnecting', 'connect', 'close']);
  });
});

describe('an outage', () => {
  test('calls past the bound fail at once, the rest time out, and none is sent later', async () => {
    const { clock, sider, shop, cut, reconnect } = await behindProxy({ maxBacklog: 10 });
    await cut();
    for (let rounds = 0; rounds < 20; rounds++) {
      const held = times(10, () => failureOf(shop.count('n')));
      expect(await Promise.all(times(50, () => codeOf(shop.count('n'))))).toEqual(
        times(50, () => 'BACKLOG_FULL'),
      );
      expect(sider.stats).toMatchObject({ pending: 10, backlog: 10 });
      clock.advance('3s');
      for (const error of await Promise.all(held))
        expect(error).toMatchObject({ code: 'NOT_SENT', outcomeUnknown: false });
    }
    await reconnect();
    expect(await shop.total('n')).toBe(0);
  });

  test('closing fails the backlog, refuses later calls and leaves no timer', async () => {
    const { clock, sider, shop, cut } = await behindProxy();
    await cut();
    const held = codeOf(shop.count('n'));
    await sider.close();
    expect([await held, await codeOf(shop.get('k')), sider.status, clock.timers]).toEqual([
      'CLOSED',
      'CLOSED',
      'closed',
      0,
    ]);
  });

  test('pauses between attempts double up to a cap, with jitter', () => {
    expect([1, 2, 3, 7, 5000].map((failures) => retryDelayMs(failures, 0))).toEqual([
      50, 100, 200, 2000, 2000,
    ]);
    expect([1, 5000].map((failures) => retryDelayMs(failures, 1))).toEqual([25, 1000]);
  });

  test('a server that restarts gracefully leaves no call in doubt', async () => {
    const { server, proxy, shop, reconnect, sider } = await behindProxy();
    proxy.target = (await sandbox()).server.port;
    const direct = clientOf(server.url);
    await direct.ping();
    const inFlight = times(500, () => direct.scope('shop').count('n'));
    const lost = once(sider, 'disconnect');
    await server.close();
    expect((await Promise.all(inFlight)).at(-1)).toBe(500);
    await lost;
    const later = shop.count('n');
    await reconnect();
    expect(await later).toBe(1);
  });
});

describe('a peer that goes silent', () => {
  test('a call times out on its millisecond, and its late reply goes to nobody', async () => {
    const { direct, proxy, clock, sider, shop } = await behindProxy();
    await Promise.all([direct.keep('first', 'late'), direct.keep('second', 'mine')]);
    const [socket] = proxy.sockets;
    socket.pause();
    const first = failureOf(shop.get('first'));
    await turn();
    clock.advance(2999);
    await turn();
    expect(sider.stats.pending).toBe(1);
    clock.advance(1);
    expect(await first).toMatchObject({ code: 'TIMEOUT', outcomeUnknown: true });
    const second = shop.get('second');
    socket.resume();
    expect(await second).toBe('mine');
  });

  test('calls that its full socket never took are not sent, then or later', async () => {
    const { direct, proxy, clock, sider, shop } = await behindProxy();
    const [socket] = proxy.sockets;
    socket.pause();
    const big = times(8, () => failureOf(shop.keep('big', Buffer.alloc(8e6))));
    const small = codeOf(shop.count('n'));
    await turn();
    clock.advance('3s');
    await Promise.all(big);
    expect(await small).toBe('NOT_SENT');
    socket.resume();
    await sider.ping();
    expect(await direct.total('n')).toBe(0);
  });

  test('the heartbeat finds it, and keeps a quiet healthy one', async () => {
    const { proxy, clock, sider, reconnect } = await behindProxy();
    const beat = async () => {
      clock.advance('10s');
      await turn();
    };
    for (let beats = 0; beats < 6; beats++) {
      proxy.replyBudget = 1e6;
      const sentBefore = proxy.bytesFromClients;
      await beat();
      await turn();
      if (proxy.bytesFromClients > sentBefore) await expect.poll(() => proxy.replyBudget).toBeLessThan(1e6);
      await turn();
    }
    expect([sider.status, proxy.connections]).toEqual(['connected', 1]);
    proxy.replyBudget = 0;
    const lost = once(sider, 'disconnect');
    while (sider.status === 'connected') await beat();
    expect((await lost)[0].message).toBe('the server did not answer within 3000ms');
    await reconnect();
  });

  test('in the handshake, calls time out unsent and the client redials', async () => {
    const { server } = await sandbox();
    const proxy = Object.assign(await proxyTo(server.port), { replyBudget: 0 });
    const clock = new ManualClock();
    const sider = clientOf(proxy.url, { clock, timeout: '3s' });
    const code = codeOf(sider.scope('shop').count('n'));
    await expect.poll(() => proxy.bytesFromClients).toBeGreaterThan(0);
    clock.advance('3s');
    expect(await code).toBe('NOT_SENT');
    await expect.poll(() => (clock.advance(10), proxy.connections)).toBe(2);
  });

  test('closing waits for its calls no longer than their timeout', async () => {
    const { proxy, clock, sider, shop } = await behindProxy();
    proxy.replyBudget = 0;
    const codes = Promise.all([codeOf(shop.count('n')), codeOf(shop.dequeue('jobs', { wait: '1h' }))]);
    await turn();
    const closed = sider.close();
    await turn();
    clock.advance('3s');
    await closed;
    expect([await codes, clock.timers]).toEqual([['TIMEOUT', 'TIMEOUT'], 0]);
  });
});

describe('a peer that talks nonsense', () => {
  test('something that is not Sider is named as such', async () => {
    const { url } = await tcpServer((socket) => socket.end('-ERR unknown command\r\n'));
    const [{ cause }] = await once(clientOf(url), 'reconnecting');
    expect(cause.message).toContain('does not speak Sider');
  });

  test('whatever follows the handshake, the call settles and nothing is thrown', async () => {
    let answer;
    const { url } = await tcpServer((socket) => {
      socket.once('data', (hello) => {
        socket.write(frame(2, 5, hello.subarray(12, 16), u32(0)));
        socket.once('data', () => socket.end(answer));
      });
    });
    const framed = fc
      .tuple(fc.nat(8), fc.nat(2), fc.uint8Array())
      .map(([type, id, rest]) => frame(2, type, u32(id), rest));
    const property = fc.asyncProperty(fc.oneof(fc.uint8Array(), framed), async (bytes) => {
      answer = bytes;
      const sider = clientOf(url);
      const result = await sider
        .scope('shop')
        .total('n')
        .catch(({ code }) => code);
      if (typeof result !== 'number') expect(['BAD_REPLY', 'CONNECTION_LOST']).toContain(result);
      await sider.close();
    });
    await fc.assert(property);
  });
});

describe('a waiting dequeue', () => {
  test('its wait is added to the timeout', async () => {
    const { direct, clock, sider, shop } = await behindProxy({ heartbeat: '1h' });
    const job = shop.dequeue('jobs', { wait: '1m' });
    await sider.ping();
    clock.advance('62s');
    await turn();
    await direct.queue('jobs', 'a');
    expect(await job).toBe('a');
  });

  test("an abort rejects with the signal's reason, and leaves no listener or waiter", async () => {
    const { shop, sider } = await sandbox();
    const controller = new AbortController();
    const failure = failureOf(shop.dequeue('jobs', { wait: '1m', signal: controller.signal }));
    await sider.ping();
    controller.abort('enough');
    expect([await failure, getEventListeners(controller.signal, 'abort')]).toEqual(['enough', []]);
    await shop.queue('jobs', 'a');
    expect(await failureOf(shop.dequeue('jobs', { signal: controller.signal }))).toBe('enough');
    expect(await shop.get('jobs')).toBe('a');
  });

  test('aborted just as a value arrives, it delivers the value or leaves it queued', async () => {
    const { server, shop: producer } = await sandbox();
    const shop = clientOf(server.url).scope('shop');
    await shop.get('jobs');
    const outcomes = new Set();
    const pause = (turns) =>
      times(turns, () => turn).reduce((chain, next) => chain.then(next), Promise.resolve());
    const property = fc.asyncProperty(fc.nat(2), fc.nat(2), async (abortAfter, queueAfter) => {
      const controller = new AbortController();
      const [taken] = await Promise.all([
        shop.dequeue('jobs', { wait: '1m', signal: controller.signal }).catch(() => null),
        pause(abortAfter).then(() => controller.abort()),
        pause(queueAfter).then(() => producer.queue('jobs', 'a')),
      ]);
      expect([taken, await producer.dequeue('jobs')].filter(Boolean)).toEqual(['a']);
      outcomes.add(taken);
    });
    await fc.assert(property);
    expect(outcomes.size).toBe(2);
  });
});
