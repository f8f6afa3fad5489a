import fc from 'fast-check';
import { describe, expect, onTestFinished, test } from 'vitest';
import { startServer } from '../server/index.js';
import { fleet, times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { ON_REDIS } from './support/on-redis.js';
import { run, serve, SIDER, start } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { clientOf, failureOf, sandbox, turn } from './support/sandbox.js';
import { i64, v2 } from './support/wire.js';

const [ACQUIRE, EXTEND, RELEASE] = [50, 51, 52];
const LEASE = { lease: '9s' };

test('one holds it at a time, and waiters follow in order with rising tokens and no polling', async () => {
  const { shops, clients, quiet } = await fleet(4);
  const first = await shops[0].acquire('job', LEASE);
  const order = [];
  const waits = [];
  for (const at of [2, 1, 3]) {
    waits.push(shops[at].lock('job', { wait: '1m' }, ({ token }) => order.push([at, token])));
    await clients[at].ping();
  }
  const before = clients[1].stats.calls;
  expect(await shops[0].acquire('job')).toBe(null);
  expect([await first.release(), await Promise.all(waits)]).toEqual([true, [1, 2, 3]]);
  const rises = order.map(([at, token], turn) => [at, token > (order[turn - 1]?.[1] ?? first.token)]);
  expect([rises, clients[1].stats.calls - before]).toEqual([
    [
      [2, true],
      [1, true],
      [3, true],
    ],
    1,
  ]);
  await quiet();
  expect([first.signal.aborted, await shops[0].get('job')]).toEqual([false, null]);
});

test('it is released when the action throws, and by await using', async () => {
  const { shop } = await sandbox();
  expect(await failureOf(shop.lock('job', () => Promise.reject('oops')))).toBe('oops');
  {
    await using held = await shop.acquire('job');
    expect([held === null, (await failureOf(shop.lock('job', { wait: 0 }, () => {}))).code]).toEqual([
      false,
      'LOCK_BUSY',
    ]);
  }
  expect(await shop.lock('job', () => 'done')).toBe('done');
});

test('the lease extends itself, and one that was waited for longer than it lasts is whole', async () => {
  const { shops, pass } = await fleet(2);
  const first = await shops[0].acquire('job', LEASE);
  const second = shops[1].acquire('job', { ...LEASE, wait: '1m' });
  for (let step = 0; step < 10; step++) await pass('3s');
  await first.release();
  await pass('8s');
  expect([first.signal.aborted, (await second).signal.aborted]).toEqual([false, false]);
});

test('a holder that cannot confirm its lease is told before another is granted', async () => {
  const { shops, proxy, pass } = await fleet(2, { proxied: true });
  const first = await shops[0].acquire('job', LEASE);
  let second;
  void shops[1].acquire('job', { wait: '1m' }).then((held) => (second = held));
  Object.assign(proxy, { requestBudget: 0, replyBudget: 0 });
  await pass(8099);
  expect(first.signal.aborted).toBe(false);
  await pass(1);
  await pass(899);
  expect([first.signal.reason.code, second]).toEqual(['LOCK_LOST', undefined]);
  await pass(1);
  expect(second.token).toBeGreaterThan(first.token);
});

test('a holder that is suspended past its lease wakes to an abort, and cannot release the next', async () => {
  const { server, clock, shop } = await sandbox();
  const own = new ManualClock();
  const first = await clientOf(server.url, { clock: own }).scope('shop').acquire('job', LEASE);
  clock.advance('10s');
  const second = await shop.acquire('job');
  own.jump('10s');
  own.advance(0);
  expect([second.token > first.token, first.signal.aborted]).toEqual([true, true]);
  expect([await first.release(), await shop.acquire('job')]).toEqual([false, null]);
});

/** A holder whose clock is its own, so that it can differ from the server's. */
async function ownClock(options) {
  const box = await sandbox();
  const [own, proxy] = [new ManualClock(), await proxyTo(box.server.port)];
  const holder = clientOf(proxy.url, { clock: own, heartbeat: '1d', patience: 250, ...options });
  return { ...box, own, proxy, holder, mine: holder.scope('shop') };
}

const STRETCHES = {
  'a long synchronous stretch': ({ own }) => own.jump('10s'),
  'a suspend': ({ own }) => own.stepWall(10_000),
  'a suspend that follows a step back of the date': ({ own }, held) => {
    own.stepWall(-3_600_000);
    expect(held.isHeld).toBe(true);
    own.stepWall(10_000);
  },
};

describe.for(Object.entries(STRETCHES))(
  'straight after %s, in which another has taken the lock',
  ([, stretch]) => {
    async function loseIt(box, held) {
      box.clock.advance('10s');
      expect(await box.shop.acquire('job')).not.toBe(null);
      stretch(box, held);
    }

    test.for([
      ['isHeld', (held) => !held.isHeld],
      ['signal.aborted', ({ signal }) => signal.aborted],
      ['signal.reason', ({ signal }) => signal.reason.code === 'LOCK_LOST'],
      [
        'signal.throwIfAborted',
        async ({ signal }) => (await failureOf((async () => signal.throwIfAborted())())).code === 'LOCK_LOST',
      ],
      ['a signal that is made from it', ({ signal }) => AbortSignal.any([signal]).aborted],
      ['release', async ({ release }) => !(await release())],
    ])('%s says that it is lost', async ([, saysLost]) => {
      const box = await ownClock();
      const held = await box.mine.acquire('job', LEASE);
      expect(held.isHeld).toBe(true);
      await loseIt(box, held);
      expect(await saysLost(held)).toBe(true);
    });

    test('lock rejects if it is asked to, and otherwise gives the result', async () => {
      const outcomes = [];
      for (const rejectIfLost of [true, undefined]) {
        const box = await ownClock();
        const action = (held) => loseIt(box, held).then(() => 'result');
        outcomes.push(
          await box.mine.lock('job', { ...LEASE, rejectIfLost }, action).catch(({ code }) => code),
        );
      }
      expect(outcomes).toEqual(['LOCK_LOST', 'result']);
    });

    test('a holder that only listens is told at the next tick', async () => {
      const box = await ownClock();
      const held = await box.mine.acquire('job', LEASE);
      const aborted = new Promise((resolve) => held.signal.addEventListener('abort', resolve));
      await loseIt(box, held);
      box.own.advance(250);
      expect((await aborted).target.reason.code).toBe('LOCK_LOST');
    });
  },
);

test('a lock is not held once it is released, and its signal stays quiet', async () => {
  const { mine, own } = await ownClock();
  const held = await mine.acquire('job', LEASE);
  await held.release();
  own.jump('1h');
  expect([held.isHeld, held.signal.aborted]).toEqual([false, false]);
});

test('a date that is set forward puts the lock in doubt until the server confirms it', async () => {
  const { mine, own } = await ownClock();
  const result = await mine.lock('job', { ...LEASE, rejectIfLost: true }, async (held) => {
    own.stepWall(1000);
    expect(held.isHeld).toBe(true);
    own.stepWall(3_600_000);
    expect(held.isHeld).toBe(false);
    await expect.poll(() => held.isHeld).toBe(true);
    expect(held.signal.aborted).toBe(false);
    own.stepWall(3_600_000);
    return 'result';
  });
  expect(result).toBe('result');
});

test('a lock in doubt survives the loss of its connection, but not a server that is silent for a patience', async () => {
  const { mine, own, proxy } = await ownClock();
  const held = await mine.acquire('job', LEASE);
  proxy.cut();
  own.stepWall(3_600_000);
  await expect.poll(() => held.isHeld).toBe(true);
  let isTold = false;
  held.signal.addEventListener('abort', () => (isTold = true));
  proxy.replyBudget = 0;
  own.stepWall(3_600_000);
  expect(held.isHeld).toBe(false);
  own.advance(249);
  expect(isTold).toBe(false);
  own.advance(1);
  expect(isTold).toBe(true);
});

test('a date that is set back does not lengthen a lease', async () => {
  const { mine, own } = await ownClock();
  const held = await mine.acquire('job', LEASE);
  own.stepWall(-3_600_000);
  own.jump(8100);
  expect(held.isHeld).toBe(false);
});

test('a grant that a suspend has outlasted is not handed to the caller', async () => {
  const { mine, own, holder, proxy, shop, clock } = await ownClock();
  await holder.ping();
  const [socket] = proxy.sockets;
  socket.cork();
  const failure = failureOf(mine.acquire('job', LEASE));
  await expect.poll(() => socket.writableLength).toBeGreaterThan(0);
  clock.advance('10s');
  await shop.acquire('job');
  own.stepWall(10_000);
  socket.uncork();
  expect((await failure).code).toBe('LOCK_LOST');
});

test('a lock that is granted after its call has timed out is released', async () => {
  const { mine, own, holder, proxy, shop } = await ownClock({ timeout: '1s' });
  await holder.ping();
  const [socket] = proxy.sockets;
  socket.cork();
  const failure = failureOf(mine.acquire('job', LEASE));
  await expect.poll(() => socket.writableLength).toBeGreaterThan(0);
  own.advance('1s');
  expect((await failure).code).toBe('TIMEOUT');
  await turn();
  expect(await shop.lock('job', { wait: '1m' }, () => 'free')).toBe('free');
  socket.uncork();
});

test('a connection that is cut and mended at once keeps its lock', async () => {
  const { shops, cut, reconnect, pass } = await fleet(2, { proxied: true });
  const held = await shops[0].acquire('job', LEASE);
  await cut().then(reconnect);
  for (let step = 0; step < 4; step++) await pass('3s');
  expect([held.signal.aborted, await shops[1].acquire('job')]).toEqual([false, null]);
});

test.for(['SIGKILL', 'SIGTERM'])(
  'after %s the holder has been told by the time of a restart, and tokens still rise',
  async (signal) => {
    const before = await serve();
    const first = await clientOf(before.url).scope('shop').acquire('job', { lease: '1h' });
    before.child.kill(signal);
    await expect.poll(() => first.signal.aborted).toBe(true);
    const second = await clientOf((await serve()).url)
      .scope('shop')
      .acquire('job');
    expect(second.token).toBeGreaterThan(first.token);
  },
);

test('tokens rise across a restart under a clock that stands still', async () => {
  const clock = new ManualClock();
  const tokens = [];
  for (let round = 0; round < 2; round++) {
    const server = await startServer({ port: 0, clock });
    onTestFinished(() => server.close());
    tokens.push(
      await clientOf(server.url)
        .scope('shop')
        .lock('job', ({ token }) => token),
    );
    await server.close();
  }
  expect(tokens[1]).toBeGreaterThan(tokens[0]);
});

test('clearing a lock or its scope revokes it, and nobody else has it until its holder knows', async () => {
  const { shop, shops, pass } = await fleet(1);
  for (const clear of [() => shop.clear('job'), () => shop.clearAll()]) {
    const held = await shops[0].acquire('job', LEASE);
    await clear();
    expect(await shop.acquire('job')).toBe(null);
    await pass('3s');
    expect(held.signal.reason.message).toContain('the server has ended its lease');
    await held.release();
  }
});

test('an aborted wait leaves the line, even as its grant arrives', async () => {
  const { shop, sider } = await sandbox();
  for (const isGranted of [false, true]) {
    const held = await shop.acquire('job');
    const controller = new AbortController();
    const failure = failureOf(shop.acquire('job', { wait: '1m', signal: controller.signal }));
    await sider.ping();
    if (isGranted) void held.release();
    controller.abort('enough');
    expect(await failure).toBe('enough');
    await held.release();
    expect(await shop.lock('job', { wait: 0 }, () => 'free')).toBe('free');
  }
});

test('closing the client aborts and releases what it holds, and ends its waits', async () => {
  const { shop, shops, clients, quiet } = await fleet(1);
  const held = await shops[0].acquire('job');
  const waiting = failureOf(shops[0].acquire('job', { wait: '1m' }));
  await quiet();
  await clients[0].close();
  expect([held.signal.aborted, (await waiting).code]).toEqual([true, 'CLOSED']);
  expect(await shop.acquire('job')).not.toBe(null);
});

test('with no server it fails, and never falls back', async () => {
  const { shops, clock, cut } = await fleet(1, { proxied: true, timeout: '1s' });
  await cut();
  const failure = failureOf(shops[0].lock('job', () => expect.unreachable()));
  clock.advance('1s');
  expect((await failure).code).toBe('NOT_SENT');
});

test.for([
  [{ lease: 10 }, /lease must be at least 20ms/],
  [{ permits: 0 }, /permits must be/],
  [{ wait: 'soon' }, /wait must be a duration/],
  [{ ttl: '1s' }, /unknown option "ttl"/],
])('%o is refused', async ([options, pattern]) => {
  await expect((await sandbox()).shop.acquire('job', options)).rejects.toThrow(pattern);
});

test('random acquires, extensions, releases and waits agree with a model of a semaphore', async () => {
  const { clock, wire } = await sandbox();
  const connection = await wire();
  let runs = 0;
  const small = fc.integer({ min: 1, max: 8 });
  const steps = fc.array(
    fc.tuple(
      fc.constantFrom('acquire', 'acquire', 'extend', 'release', 'pass'),
      small,
      fc.nat(12),
      fc.constantFrom(1, 2, 2, 3),
    ),
    { maxLength: 40, size: 'max' },
  );
  const property = fc.asyncProperty(steps, async (script) => {
    const key = `run ${runs++}`;
    const send = (type, id, ...numbers) => connection.send(v2(type, id, 'shop', key, ...numbers.map(i64)));
    const expected = new Map();
    let [holders, line, nowMs, lastId] = [[], [], 0, 1];
    const serveLine = () => {
      holders = holders.filter(({ endsMs }) => endsMs > nowMs);
      while (line.length > 0 && [...holders, line[0]].every(({ permits }) => holders.length < permits)) {
        const next = line.shift();
        holders.push({ ...next, endsMs: nowMs + next.leaseMs });
        expected.set(next.id, 'granted');
      }
    };
    const giveUp = () => {
      for (const waiter of [...line]) {
        if (waiter.untilMs > nowMs || !line.includes(waiter)) continue;
        line = line.filter((it) => it !== waiter);
        expected.set(waiter.id, 'nil');
        serveLine();
      }
    };
    const settle = async () => {
      expected.set(1, 'nil');
      send(RELEASE, 1, 0);
      const actual = new Map();
      while (!actual.has(1))
        await connection
          .reply()
          .then(([id, reply]) => actual.set(id, Array.isArray(reply) ? 'granted' : reply));
      expect(actual).toEqual(expected);
      expected.clear();
    };
    for (const [step, amount, other, permits] of [...script, ['pass', 20]]) {
      const id = ++lastId;
      const holder = Math.max(id - other, 1);
      const held = holders.find((it) => it.id === holder);
      if (step === 'acquire') {
        send(ACQUIRE, id, id, amount, permits, other);
        line.push({ id, permits, leaseMs: amount, untilMs: nowMs + other });
      } else if (step === 'pass') {
        for (let ms = 0; ms < amount; ms++) {
          nowMs++;
          clock.advance(1);
          serveLine();
          giveUp();
          await settle();
        }
      } else {
        send(step === 'extend' ? EXTEND : RELEASE, id, holder, ...(step === 'extend' ? [amount] : []));
        expected.set(id, held ? 'ok' : 'nil');
        if (held) held.endsMs = step === 'extend' ? Math.max(held.endsMs, nowMs + amount) : 0;
      }
      serveLine();
      giveUp();
      await settle();
    }
  });
  await fc.assert(property, { numRuns: 60 });
});

test('four processes never hold one lock together', async () => {
  const { server, shop } = await sandbox();
  const program = `
    const sider = require('sider-client').createClient(process.argv[1], { timeout: '50s' });
    const shop = sider.scope('shop');
    (async () => {
      if ((await shop.count('ready')) === 4) for (let racer = 0; racer < 4; racer++) shop.queue('go', '');
      await shop.dequeue('go', { wait: '1m' });
      const add = async () => shop.keep('sum', String(Number(await shop.get('sum')) + 1));
      for (let turn = 0; turn < 100; turn++) await shop.lock('sum lock', { lease: '1m', wait: '1m' }, add);
      await sider.close();
    })();`;
  await Promise.all(times(4, () => run(process.execPath, ['-e', program, server.url])));
  expect(await shop.get('sum')).toBe('400');
});

test("sider lock runs a command under the lock, and gives the command's exit code or its own", async () => {
  const { server, shop } = await sandbox();
  const locked = (...command) =>
    start(process.execPath, [
      SIDER,
      'lock',
      'shop',
      'job',
      '--url',
      server.url,
      '--lease',
      '30s',
      '--',
      ...command,
    ]);
  const holder = locked('sh', '-c', 'echo "$SIDER_LOCK_TOKEN $0"; read line; exit 7', '--json');
  await holder.prints(/^\d{16} --json\n/);
  expect(await locked('true').done).toMatchObject({
    code: 75,
    stderr: expect.stringContaining('held by another'),
  });
  holder.child.stdin.end('\n');
  expect([(await holder.done).code, (await locked('no-such-program').done).code]).toEqual([7, 127]);

  // The sleep holds the output open, so the run is done only if that grandchild is stopped too.
  const sleeper = () => locked('sh', '-c', 'sleep 600 & echo held; wait');
  const stopped = sleeper();
  await stopped.prints('held');
  stopped.child.kill('SIGTERM');
  expect([(await stopped.done).code, await shop.get('job')]).toEqual([143, null]);
  if (ON_REDIS) return; // There a lease outlasts its node.
  const lost = sleeper();
  await lost.prints('held');
  await server.close();
  expect((await lost.done).code).toBe(76);
});
