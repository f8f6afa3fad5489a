// A client whose process is frozen, or whose machine is suspended.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { limitFetch, SiderStore } from '../clients/typescript/src/http/index.js';
import { createLimiters } from '../clients/typescript/src/index.js';
import { succeed } from './support/breakers.js';
import { times } from './support/fleet.js';
import { admittedInTurn } from './support/limits.js';
import { ManualClock } from './support/manual-clock.js';
import { MapStore } from './support/map-store.js';
import { start } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, sandbox, turn } from './support/sandbox.js';

const HOUR_MS = 3_600_000;
const QUOTA = { limit: 1, per: '1d' };

/** The client has a clock of its own and a proxy, and the one token of `api` is taken. */
async function pausable(options = {}) {
  const box = await sandbox();
  const proxy = await proxyTo(box.server.port);
  const clock = new ManualClock();
  const sider = clientOf(proxy.url, { clock, patience: 200, heartbeat: '1d', ...options });
  const shop = sider.scope('shop');
  const api = shop.limiter('api', QUOTA);
  await Promise.all([api.take('ada'), shop.keep('k', 'v')]);
  /** The sockets that are open now go silent, as when a firewall forgets them. */
  const silence = () => {
    const sockets = [...proxy.sockets];
    for (const socket of sockets) socket.pause();
    return () => sockets.forEach((socket) => socket.resume());
  };
  const advance = (ms) => turn().then(() => (clock.advance(ms), turn()));
  return { direct: box.shop, operator: box.sider, proxy, clock, sider, shop, api, silence, advance };
}

const PAUSES = {
  frozen: (clock) => clock.jump('2s'),
  suspended: (clock) => clock.stepWall(HOUR_MS),
};

describe.for(Object.entries(PAUSES))('a process that was %s', ([, pause]) => {
  const EXACT = [{ allowed: false, degraded: false }, 'v'];

  test('finds its connection closed, and its first calls go to the next', async () => {
    const { proxy, clock, shop, api } = await pausable();
    proxy.cut();
    pause(clock);
    expect(await Promise.all([api.take('ada'), shop.get('k')])).toMatchObject(EXACT);
  });

  test('hears of the loss before its first call', async () => {
    const { proxy, clock, sider, shop, api } = await pausable();
    proxy.cut();
    pause(clock);
    await new Promise((resolve) => sider.once('disconnect', resolve));
    expect(await Promise.all([api.take('ada'), shop.get('k')])).toMatchObject(EXACT);
  });

  test('finds its connection silent, and replaces it within its patience', async () => {
    const { clock, shop, api, silence, advance, direct } = await pausable();
    silence();
    pause(clock);
    const calls = Promise.all([api.take('ada'), shop.get('k'), shop.count('n')]);
    await advance(50);
    expect([await calls, await direct.total('n')]).toMatchObject([[...EXACT, 1], 1]);
  });

  test('was waiting to reconnect, and does so at once', async () => {
    const { proxy, clock, sider, shop, api } = await pausable();
    proxy.cut();
    await expect.poll(() => sider.status).toBe('connecting');
    pause(clock);
    expect(await Promise.all([api.take('ada'), shop.get('k')])).toMatchObject(EXACT);
  });

  test('was in its first handshake, and starts another', async () => {
    const { proxy, clock } = await pausable();
    proxy.replyBudget = 0;
    const sentBefore = proxy.bytesFromClients;
    const shop = clientOf(proxy.url, { clock }).scope('shop');
    await expect.poll(() => proxy.bytesFromClients).toBeGreaterThan(sentBefore);
    proxy.cut();
    proxy.heal();
    pause(clock);
    expect(await Promise.all([shop.limiter('api', QUOTA).take('ada'), shop.get('k')])).toMatchObject(EXACT);
  });

  test('keeps a connection that works, with its waiting calls, and sends in order', async () => {
    const { proxy, clock, sider, shop, direct } = await pausable();
    const job = shop.dequeue('jobs', { wait: '1m' });
    await sider.ping();
    const before = times(3, () => shop.count('n'));
    pause(clock);
    expect(await Promise.all([...before, ...times(997, () => shop.count('n'))])).toEqual(
      times(1000, (at) => at + 1),
    );
    await direct.queue('jobs', 'a');
    expect([await job, proxy.connections]).toEqual(['a', 1]);
  });

  test('keeps its connection to a server that is only slow', async () => {
    const { proxy, clock, sider, shop, api, silence, advance } = await pausable();
    const resume = silence();
    proxy.replyBudget = 0;
    pause(clock);
    const [take, value] = [api.take('bob'), shop.get('k')];
    await advance(50);
    await expect.poll(() => proxy.connections).toBe(2);
    await advance(150);
    expect((await take).degraded).toBe(true);
    const spare = [...proxy.sockets].at(-1);
    spare.write = () => true;
    proxy.heal();
    resume();
    expect([await value, sider.stats.reconnects]).toEqual(['v', 0]);
    await expect.poll(() => proxy.sockets.size).toBe(1);
  });

  test('keeps a connection that owes it a value, though a new one answers first', async () => {
    const { proxy, clock, sider, shop, direct, silence, advance } = await pausable();
    await direct.queue('jobs', 'a');
    const resume = silence();
    const job = shop.dequeue('jobs');
    await turn();
    pause(clock);
    const value = shop.get('k');
    await advance(50);
    await expect.poll(() => [proxy.connections, proxy.sockets.size]).toEqual([2, 1]);
    resume();
    expect([await job, await value, sider.stats.reconnects]).toEqual(['a', 'v', 0]);
  });

  test('falls back without waiting if the server is gone', async () => {
    const { proxy, clock, api } = await pausable();
    proxy.fail();
    pause(clock);
    expect([(await api.take('ada')).degraded, (await api.take('ada')).degraded]).toEqual([true, true]);
    expect(proxy.connections).toBe(2);
  });

  test("gets a new breaker's state from the next connection", async () => {
    const { proxy, clock, shop, operator } = await pausable();
    await operator.send('breaker open', 'shop', 'payments');
    proxy.cut();
    pause(clock);
    expect(await succeed(shop.breaker('payments'))).toBe('BREAKER_OPEN');
  });

  test('and is closed at once still sends what it was given, and leaves no timer', async () => {
    const { proxy, clock, sider, shop } = await pausable();
    proxy.cut();
    pause(clock);
    expect([(await Promise.all([shop.count('n'), sider.close()]))[0], clock.timers]).toEqual([1, 0]);
  });
});

test('a process whose every turn is a pause still sends its calls', async () => {
  const { clock, shop } = await pausable({ timeout: '100d' });
  let value;
  void shop.get('k').then((got) => (value = got));
  for (let turns = 0; value === undefined && turns < 100_000; turns++) {
    const next = new Promise(setImmediate);
    PAUSES.frozen(clock);
    await next;
  }
  expect(value).toBe('v');
});

test('a real process that is stopped and continued, with its connection gone, is refused by its used quota', async () => {
  const proxy = await proxyTo((await sandbox()).server.port);
  // The child's monotonic clock gains a minute at the thaw, which saves the test from waiting.
  const program = `
    let skippedMs = 0;
    const prototype = Object.getPrototypeOf(performance), { now } = prototype, date = Date.now;
    prototype.now = function () { return now.call(this) + skippedMs; };
    Date.now = () => date() + skippedMs;
    const sider = require('sider-client').createClient(process.argv[1], { timeout: '50s', patience: '50s' });
    const api = sider.scope('shop').limiter('api', { limit: 1, per: '1d' });
    api.take('ada').then(async () => {
      require('node:fs').writeSync(1, 'stopping\\n');
      process.kill(process.pid, 'SIGSTOP');
      skippedMs = 60_000;
      const [{ allowed, degraded }, value] = await Promise.all([api.take('ada'), sider.scope('shop').get('k')]);
      console.log(allowed, degraded, value);
      await sider.close();
    });`;
  const running = start(process.execPath, ['-e', program, proxy.url]);
  await running.prints('stopping');
  proxy.cut();
  await expect.poll(() => (running.child.kill('SIGCONT'), running.child.exitCode)).toBe(0);
  expect((await running.done).stdout).toBe('stopping\nfalse false null\n');
});

describe('the date', () => {
  const LEASED = { limit: 10_000, per: '100d', lease: true };

  async function leasing() {
    const box = await pausable({ patience: '50s' });
    const api = box.shop.limiter('leased', LEASED);
    await admittedInTurn(10, () => api.take('ada'));
    await box.sider.ping();
    const asksServer = async () => {
      const before = box.sider.stats.calls;
      expect(await api.take('ada')).toMatchObject({ allowed: true, degraded: false });
      return box.sider.stats.calls > before;
    };
    return { ...box, asksServer };
  }

  test("jumps as after a suspend, and nothing more is spent from a limit's lease", async () => {
    const { clock, asksServer } = await leasing();
    expect(await asksServer()).toBe(false);
    clock.stepWall(HOUR_MS);
    expect([await asksServer(), await asksServer()]).toEqual([true, false]);
  });

  test('is set back, which neither ends nor lengthens that lease, nor hides a later suspend', async () => {
    const { clock, asksServer } = await leasing();
    clock.stepWall(-HOUR_MS);
    expect(await asksServer()).toBe(false);
    clock.stepWall(1000);
    expect(await asksServer()).toBe(true);
    clock.stepWall(-HOUR_MS);
    clock.jump(499);
    expect(await asksServer()).toBe(true);
  });

  test('is the time that processes share in a store', async () => {
    const [store, awake, asleep] = [new MapStore(), new ManualClock(), new ManualClock()];
    const [first, second] = [asleep, awake].map((clock) =>
      createLimiters({ store, clock }).limiter('api', { limit: 1, per: '1m' }),
    );
    awake.advance(HOUR_MS);
    asleep.stepWall(HOUR_MS);
    expect([(await first.take('ada')).allowed, (await second.take('ada')).allowed]).toEqual([true, false]);
  });

  test('gives the absolute times in responses, whatever the server thinks it is', async () => {
    const { shop } = await sandbox();
    const date = vi.spyOn(Date, 'now').mockReturnValue(1_000_000_000_000);
    onTestFinished(() => date.mockRestore());
    const rules = [{ key: () => 'ada', quota: { limit: 1, per: '1m' } }];
    const response = await limitFetch(shop, { rules }, () => new Response())(new Request('http://shop/'));
    expect(response.headers.get('X-RateLimit-Reset')).toBe('1000000060');
    expect(Number((await new SiderStore(shop).increment('ada')).resetTime)).toBe(1_000_000_060_000);
  });
});
