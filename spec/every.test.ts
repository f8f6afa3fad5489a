import { expect, test } from 'vitest';
import { INSPECT, SCHEDULE_CLAIM, SCHEDULE_FINISH } from '../protocol/commands/index.js';
import { DOWN } from './support/breakers.js';
import { fleet } from './support/fleet.js';
import { heldHandler } from './support/jobs.js';
import { ManualClock } from './support/manual-clock.js';
import { embeddedTest } from './support/on-redis.js';
import { failureOf, sandbox } from './support/sandbox.js';
import { collectWarnings } from './support/warnings.js';

const MINUTE_MS = 60_000;

/** Starts a fleet at the start of a minute. */
async function minuteFleet(size, options) {
  const all = await fleet(size, options);
  await all.pass(MINUTE_MS - (all.clock.now() % MINUTE_MS));
  const start = (action, shops = all.shops, lease = '1h') =>
    Promise.all(
      shops
        .map((shop) => shop.every('report', '1m', action, { lease }))
        .map((task) => task.ready().then(() => task)),
    );
  return { ...all, start, startMs: all.clock.now() };
}

test('a task runs once a period in the whole fleet, and goes on in the others when one stops', async () => {
  const { start, pass, startMs } = await minuteFleet(3);
  const runs = [];
  const tasks = await start(({ scheduledAt }) => runs.push((scheduledAt - startMs) / MINUTE_MS));
  for (const task of tasks) {
    await pass('59s');
    await pass('1s');
    await task.stop();
  }
  await pass('5m');
  expect(runs).toEqual([1, 2, 3]);
});

test('a long run holds up the next, and the periods that it or a stopped fleet has missed lead to one run', async () => {
  const { start, pass, startMs } = await minuteFleet(2);
  const action = heldHandler();
  const tasks = await start(action);
  for (let minute = 0; minute < 4; minute++) await pass('1m');
  await action.started(1);
  action.calls[0].finish();
  await action.started(2);
  action.calls[1].finish();
  await Promise.all(tasks.map((task) => task.stop()));
  await pass('1h');
  await start(action);
  await action.started(3);
  action.calls[2].finish();
  await pass('59s');
  expect(action.calls.map(({ scheduledAt }) => (scheduledAt - startMs) / MINUTE_MS)).toEqual([1, 2, 5]);
});

test('a run extends its lease, and one whose process is lost is told, and does not stop later runs', async () => {
  const { start, shops, pass, cut } = await minuteFleet(2, { proxied: true });
  const action = heldHandler();
  await start(action, [shops[0]], '30s');
  await pass('1m');
  await action.started(1);
  await start(action, [shops[1]], '30s');
  for (let step = 0; step < 7; step++) await pass('10s');
  expect([action.calls.length, action.calls[0].signal.aborted]).toEqual([1, false]);
  await cut();
  await pass('29s');
  expect([action.calls.length, action.calls[0].signal.reason.code]).toEqual([1, 'LEASE_LOST']);
  await pass('1s');
  await action.started(2);
});

test('a grant whose reply is lost is found again after reconnecting', async () => {
  const { start, pass, proxy, cut, reconnect, sider } = await minuteFleet(1, { proxied: true });
  let runs = 0;
  await start(() => runs++);
  await pass(59_999);
  proxy.replyBudget = 0;
  await pass(1);
  await expect
    .poll(async () => String(await sider.call(INSPECT, 'shop', 'report')))
    .toContain('"isRunning":true');
  await cut().then(reconnect);
  await expect.poll(() => runs).toBe(1);
});

test('a throw is reported, and the task goes on', async () => {
  const warnings = collectWarnings();
  const { start, pass } = await minuteFleet(1);
  const [task] = await start(() => Promise.reject(DOWN));
  await pass('1m');
  const errors = [];
  task.on('failed', (error) => errors.push(error));
  await pass('1m');
  await expect
    .poll(() => [warnings, errors])
    .toEqual([['the task "report" in scope "shop" has thrown: the service is down'], [DOWN]]);
});

test('stop waits for the run until its deadline, and then aborts it', async () => {
  const { start, pass } = await minuteFleet(1);
  const action = heldHandler();
  const [task] = await start(action);
  await pass('1m');
  await action.started(1);
  const stopped = task.stop({ timeout: '5s' });
  await pass(4999);
  expect(action.calls[0].signal.aborted).toBe(false);
  await pass(1).then(() => stopped);
  expect(action.calls[0].signal.reason.code).toBe('CLOSED');
});

async function cronRuns(from, cron, timeZone, count) {
  const { sider, clock } = await sandbox({ clock: new ManualClock(Date.parse(from)) });
  const runs = [];
  while (runs.length < count) {
    const holder = runs.length + 1;
    const [isGranted, ms] = await sider.call(
      SCHEDULE_CLAIM,
      'shop',
      'report',
      holder,
      '1m',
      0,
      cron,
      timeZone,
    );
    if (!isGranted) clock.jump(ms);
    else runs.push(new Date(ms).toISOString().slice(5, 16));
    await sider.call(SCHEDULE_FINISH, 'shop', 'report', holder);
  }
  return runs;
}

test.for([
  ['weekdays', '2100-01-01T09:00Z', '0 9 * * 1-5', 'Asia/Tokyo', ['01-04T00:00', '01-05T00:00']],
  [
    'an hour that summer time skips',
    '2100-03-27T00:00Z',
    '30 2 * * *',
    'Europe/Berlin',
    ['03-27T01:30', '03-28T01:00', '03-29T00:30'],
  ],
  [
    'an hour that comes twice',
    '2100-10-30T12:00Z',
    '30 2 * * *',
    'Europe/Berlin',
    ['10-31T00:30', '11-01T01:30'],
  ],
  ['a rare date', '2101-01-01T00:00Z', '0 0 29 2 *', 'UTC', ['02-29T00:00']],
])('a cron expression follows its time zone: %s', async ([, from, cron, timeZone, runs]) => {
  expect(await cronRuns(from, cron, timeZone, runs.length)).toEqual(runs);
});

embeddedTest(
  'setting the date moves a cron task and repeats none of its runs, and does not move a period',
  async () => {
    const { shops, clock, pass } = await minuteFleet(1);
    const runs = { cron: 0, period: 0 };
    await shops[0].every('cron', '* * * * *', () => runs.cron++).ready();
    await shops[0].every('period', '1m', () => runs.period++).ready();
    await pass('1m');
    clock.stepWall(-2 * MINUTE_MS);
    for (let minute = 0; minute < 3; minute++) await pass('1m');
    expect(runs).toEqual({ cron: 2, period: 4 });
    clock.stepWall(-1440 * MINUTE_MS);
    for (let minute = 0; minute < 2; minute++) await pass('1m');
    expect(runs).toEqual({ cron: 3, period: 6 });
  },
);

test.for([
  ['61 * * * *', 'is not a cron expression'],
  [{ cron: '0 9 * *' }, 'needs 5 or 6 fields, and has 4'],
  [{ cron: '2030-01-01T09:00:00' }, 'it has a colon'],
  ['0 0 30 2 *', 'matches no date'],
  [{ cron: '@daily', timeZone: 'Mars/Olympus' }, '"Mars/Olympus" is not a time zone'],
  [{ cron: '@daily', tz: 'UTC' }, 'unknown option "tz"'],
  ['60', 'no unit'],
  [0, 'period'],
])('a bad schedule is refused by name, and stores nothing, case %#', async ([schedule, text]) => {
  const { shop } = await sandbox();
  const error = await failureOf((async () => shop.every('report', schedule, () => {}).ready())());
  expect([error.code, error.message, await shop.send('exists', 'report')]).toEqual([
    'BAD_ARGUMENT',
    expect.stringContaining(text),
    0,
  ]);
});

test('a bad cron expression that nobody awaits becomes a warning', async () => {
  const warnings = collectWarnings();
  (await sandbox()).shop.every('report', '* * *', () => {});
  await expect
    .poll(() => warnings)
    .toEqual([expect.stringMatching(/"report".* does not run: .*not a cron expression/)]);
});

test('a bad cron expression becomes a warning too if Sider was away when ready was awaited', async () => {
  const warnings = collectWarnings();
  const { shops, cut, reconnect, pass } = await fleet(1, { proxied: true });
  await cut();
  const ready = failureOf(shops[0].every('report', '* * *', () => {}).ready());
  await pass('1m');
  expect((await ready).code).toBe('NOT_SENT');
  await reconnect();
  await expect.poll(() => warnings).toEqual([expect.stringContaining('not a cron expression')]);
});
