import { join } from 'node:path';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { systemClock } from '../runtime/clock.js';
import { ServerClock } from '../server/embedded/server-clock.js';
import { dirWith, filesIn, tempDir } from './support/disk.js';
import { durable } from './support/durable.js';
import { ManualClock } from './support/manual-clock.js';
import { twoNodes } from './support/nodes.js';
import { run, serve, SIDER } from './support/processes.js';
import { waiting } from './support/resp.js';
import { clientOf, sandbox } from './support/sandbox.js';

const [MINUTE, HOUR] = [60_000, 3_600_000];

/** A new process starts its clock from the date. */
const clockAfter = (clock, downMs = 0) => new ManualClock(clock.wallNow() + downMs);
const acquire = ({ sider }, holder, lease = '10m', wait = 0) =>
  sider.call(LOCK_ACQUIRE, 'shop', 'lock', holder, lease, 1, wait);
const dateOf = async ({ shop }) => {
  const [seconds, micros] = await shop.send('time');
  return Number(seconds) * 1000 + Number(micros) / 1000;
};

const WAYS = {
  'a restart': (box, changes) => box.restart(changes),
  'a crash': (box, changes) => box.crash(changes),
  'a snapshot and a crash': (box, changes) => box.snapshot().then(() => box.crash(changes)),
};
const CASES = [HOUR, -HOUR].flatMap((stepMs) => Object.keys(WAYS).map((way) => [stepMs, way]));

test.for([HOUR, -HOUR])('after a step of %i ms, absolute times follow the date', async (stepMs) => {
  const box = await sandbox({ clock: new ManualClock(1.8e12) });
  const { shop, clock } = box;
  await shop.keep('span', 'x', { ttl: '10s' });
  clock.stepWall(stepMs);
  const dueMs = clock.wallNow() + 10_000;
  await Promise.all(['a', 'b', 'c'].map((key) => shop.keep(key, 'x')));
  await shop.send('expireat', 'a', dueMs / 1000);
  await shop.send('pexpireat', 'b', dueMs);
  await shop.send('getex', 'c', 'pxat', dueMs);
  await shop.send('set', 'd', 'x', 'exat', dueMs / 1000);
  for (const key of ['span', 'a', 'b', 'c', 'd']) expect(await shop.send('pttl', key), key).toBe(10_000);
  expect([await dateOf(box), String(await shop.send('xadd', 's', '*', 'f', 'v'))]).toEqual([
    clock.wallNow(),
    `${clock.wallNow()}-0`,
  ]);
});

test.for(CASES)('a step of %i ms and then %s change no span', async ([stepMs, way]) => {
  const box = await durable();
  await box.shop.keep('before', 'x', { ttl: '30m' });
  box.clock.stepWall(stepMs);
  box.clock.advance('1s');
  await box.shop.keep('after', 'x', { ttl: '30m' });
  await box.shop.send('set', 'absolute', 'x', 'pxat', box.clock.wallNow() + 30 * MINUTE);
  const id = await box.shop.send('xadd', 's', '*', 'f', 'v');
  await acquire(box, 1);
  for (const left of [29, 28]) {
    await WAYS[way](box, { clock: clockAfter(box.clock, MINUTE) });
    expect([
      await Promise.all(['before', 'after', 'absolute'].map((key) => box.shop.send('pttl', key))),
      (await box.shop.send('xrange', 's', '-', '+'))[0][0],
      await acquire(box, 2),
      await dateOf(box),
    ]).toEqual([[left * MINUTE - 1000, left * MINUTE, left * MINUTE], id, null, box.clock.wallNow()]);
  }
  box.clock.advance(8 * MINUTE - 1);
  expect(await acquire(box, 2)).toBe(null);
  box.clock.advance(1);
  expect(await acquire(box, 2)).not.toBe(null);
});

test('an idle server stores a step by itself', async () => {
  const box = await durable();
  await acquire(box, 1);
  box.clock.stepWall(HOUR);
  box.clock.advance('1s');
  await box.sider.ping();
  expect(await acquire(await box.crash({ clock: clockAfter(box.clock) }), 2)).toBe(null);
});

test('the snapshot of an empty server keeps the offset for the journal after it', async () => {
  const box = await durable();
  box.clock.stepWall(HOUR);
  box.clock.advance('1s');
  await box.snapshot();
  await acquire(box, 1);
  expect(await acquire(await box.crash({ clock: clockAfter(box.clock) }), 2)).toBe(null);
});

test('an absolute time before the start of the time of the server has passed, also in a snapshot', async () => {
  const box = await durable();
  box.clock.stepWall(HOUR);
  await box.shop.send('set', 'k', 'x', 'pxat', 1);
  await box.snapshot();
  expect(await (await box.crash()).shop.get('k')).toBe(null);
});

test.for([HOUR, -HOUR])(
  'a backup from after a step of %i ms keeps its spans, and so do the locks of the server that takes it',
  async (stepMs) => {
    const [source, file] = [await sandbox(), join(tempDir(), 'copy.sider')];
    const on = ({ server }, ...args) => run(process.execPath, [SIDER, ...args, '--url', server.url]);
    source.clock.stepWall(stepMs);
    source.clock.advance('1s');
    await source.shop.keep('value', 'x', { ttl: '30m' });
    await on(source, 'backup', file);
    const box = await durable({ clock: clockAfter(source.clock, MINUTE) });
    await acquire(box, 1);
    const next = acquire(box, 2, '10m', '5h');
    await waiting(box.sider, 1);
    await on(box, 'restore', file, '--replace');
    box.clock.advance(10 * MINUTE - 1);
    await waiting(box.sider, 1);
    box.clock.advance(1);
    expect((await next)[1]).toBe(10 * MINUTE);
    await box.crash({ clock: clockAfter(box.clock) });
    expect([await box.shop.send('pttl', 'value'), await acquire(box, 3)]).toEqual([19 * MINUTE, null]);
  },
);

test.skipIf(process.platform !== 'linux')(
  'a date that is set forward while the server is down ends no lease',
  async () => {
    const flags = ['--port', '0', '--dir', tempDir()];
    const first = await serve(flags);
    await acquire({ sider: clientOf(first.url) }, 1);
    first.child.kill('SIGKILL');
    await first.done;
    const step = `const {now}=Date;Date.now=()=>now()+${HOUR};Object.defineProperty(performance,'timeOrigin',{value:performance.timeOrigin+${HOUR}})`;
    const second = await serve(flags, {
      env: { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(step)}` },
    });
    const sider = clientOf(second.url);
    expect(await acquire({ sider }, 2)).toBe(null);
    expect(await dateOf({ shop: sider.scope('shop') })).toBeGreaterThan(Date.now() + HOUR / 2);
  },
);

test('the stored directory of format version 3 keeps the offset of its date', async () => {
  const clock = new ManualClock(new ManualClock().now() + 2 * HOUR + MINUTE);
  const { shop } = await durable({ dir: dirWith(filesIn('spec/fixtures/format-3')), clock });
  for (const key of ['after one step', 'after two steps'])
    expect(await shop.send('pttl', key)).toBe(29 * MINUTE);
});

test('over steps, restarts and boots, the time of the server never falls and never gains on real time', () => {
  const move = fc.tuple(
    fc.constantFrom('pass', 'step', 'restart', 'down', 'boot'),
    fc.nat(HOUR),
    fc.boolean(),
  );
  fc.assert(
    fc.property(fc.array(move, { maxLength: 30 }), (moves) => {
      let [realMs, wallMs, bootMs, boots] = [0, 1e12, 5, 0];
      const pass = (ms) => ([realMs, wallMs, bootMs] = [realMs + ms, wallMs + ms, bootMs + ms]);
      const start = () => {
        const originMs = wallMs - realMs;
        const system = { now: () => originMs + realMs, wallNow: () => wallMs };
        return new ServerClock(system, { id: `${boots}`, now: () => bootMs });
      };
      let clock = start();
      for (const [what, ms, isBack] of moves) {
        const [beforeMs, realBeforeMs] = [clock.now(), realMs];
        const stepMs = (isBack ? -1 : 1) * (ms + 10);
        if (what === 'pass') pass(ms);
        else if (what === 'step') wallMs += stepMs;
        else {
          const offsets = clock.offsets();
          pass(ms);
          if (what === 'down') wallMs += stepMs;
          if (what === 'boot') [boots, bootMs] = [boots + 1, 0];
          (clock = start()).continueFrom(beforeMs, offsets);
        }
        const [passedMs, realPassedMs] = [clock.now() - beforeMs, realMs - realBeforeMs];
        expect(passedMs).toBe(what === 'down' && isBack ? 0 : realPassedMs);
        expect(clock.now() + clock.offsets().wallMs).toBe(wallMs);
      }
      expect(clock.offsets()).toBe(clock.offsets());
    }),
  );
});

test('a node that wakes from a suspend stores nothing by its stale time', async (context) => {
  const { a, direct } = await twoNodes(context);
  const resp = await a.resp();
  const { now } = systemClock;
  const asleep = vi.spyOn(systemClock, 'now');
  onTestFinished(() => asleep.mockRestore());
  for (const [hours, command] of ['lock.acquire s 0 1 10m', 'count s 1 1 10m', 'keep s 2 x 10m'].entries()) {
    asleep.mockImplementation(() => now() - (hours + 1) * HOUR);
    await resp.ask(command);
    expect(await direct.ask(`pttl sider/s/${hours}`), command).toBeGreaterThan(9 * MINUTE);
  }
});

test("the dashboard's times follow the date", async () => {
  const { server } = await sandbox({ http: true, httpPort: 0 });
  const { now } = Date;
  const stepped = vi.spyOn(Date, 'now').mockImplementation(() => now() + HOUR);
  onTestFinished(() => stepped.mockRestore());
  const timesShown = async () => {
    const { nowMs, series } = await (await fetch(`${server.httpUrl}api/overview`)).json();
    return [nowMs, series[0].at(-1) * 1000].map((ms) => Math.round((ms - now()) / HOUR));
  };
  await expect.poll(timesShown, { interval: 100 }).toEqual([1, 1]);
});
