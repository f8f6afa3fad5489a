// Clients work on through three nodes while Redis fails over, slots move and nodes are killed. `make soak` runs many more
// faults. SEED fixes the faults; how the processes interleave is the machine's.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { SiderError } from '../protocol/errors.js';
import { freePorts } from '../scripts/free-ports.js';
import { hashSlotOf } from '../server/cluster/redis/slots.js';
import { times } from './support/fleet.js';
import { FailingCluster } from './support/failing-cluster.js';
import { serve } from './support/processes.js';
import { seededRandom } from './support/random.js';
import { clientOf, turn } from './support/sandbox.js';
import { monotonicMs, SEED, summary } from './support/soak.js';

const FAULTS = Number(process.env.FAULTS ?? 4);
const LIMIT = 30;
/** The window outlasts the run, so a key may be admitted `LIMIT` times in all. */
const QUOTA = { limit: LIMIT, per: '1d', algorithm: 'sliding' };
const JOBS = { lease: '2s', attempts: 1000, backoff: '1ms', maxBackoff: '1ms' };
/** A master that is killed may lose what it acknowledged in this long before, since it replicates asynchronously. */
const LOSS_WINDOW_MS = 1000;

test(
  'limits, locks and jobs keep their bounds, less what a killed master has not replicated',
  { timeout: 60_000 + 15_000 * FAULTS },
  async (context) => {
    const below = seededRandom(SEED);
    const cluster = await FailingCluster.start(context);
    const ports = await freePorts(3);
    const startNode = (at) =>
      serve(['--port', `${ports[at]}`, '--resp-port', '0', '--http-port', '0', '--engine', cluster.url], {
        program: at === 0 ? process.env.OLDER_SIDER : undefined,
      });
    const nodes = await Promise.all(times(3, startNode));
    const shops = times(3, (first) =>
      clientOf(
        times(3, (at) => nodes[(first + at) % 3].url),
        { timeout: '10s' },
      ).scope('shop'),
    );
    const done = summary('Redis failures', {
      failovers: 0,
      masterKills: 0,
      migrations: 0,
      nodeKills: 0,
      takes: 0,
      grants: 0,
      jobs: 0,
      excused: 0,
    });

    /** The spans of time in which an acknowledged write may have been lost. */
    const lossSpans = [];
    const mayBeLost = (atMs) => lossSpans.some(([fromMs, toMs]) => atMs >= fromMs && atMs <= toMs);
    /** When each key's takes were admitted, each job was added, and each delivery of it began. */
    const [admissions, added, deliveries] = [new Map(), new Map(), new Map()];
    const note = (map, key, value = monotonicMs()) => map.set(key, [...(map.get(key) ?? []), value]);
    const lock = { holder: undefined, grantedMs: 0, lastToken: 0 };
    const broken = [];
    const check = (isWithinBound, isExcused, fault) => {
      if (!isWithinBound && isExcused) done.excused++;
      else if (!isWithinBound) broken.push(fault);
    };
    let [isOver, jobsBegun] = [false, 0];

    const works = {
      async take(shop) {
        const key = Math.floor(done.takes++ / (2 * LIMIT));
        const { allowed, degraded } = await shop.limiter('api', QUOTA).take(key);
        if (allowed && !degraded) note(admissions, key);
        await sleep(degraded ? 20 : 1);
      },
      lock: (shop) =>
        shop.lock('job', { lease: '2s', wait: '5s' }, async (held) => {
          if (lock.holder?.signal.aborted === false)
            check(false, mayBeLost(lock.grantedMs), 'the lock is held twice');
          if (held.token <= lock.lastToken) broken.push('a token has fallen');
          Object.assign(lock, { holder: held, grantedMs: monotonicMs(), lastToken: held.token });
          done.grants++;
          await (done.grants % 10 === 0 ? sleep(20) : turn());
          if (lock.holder === held) lock.holder = undefined;
        }),
      async add(shop) {
        const job = jobsBegun++;
        await shop.jobs('mail', JOBS).add(job);
        added.set(job, monotonicMs());
        await sleep(10);
      },
    };
    const workers = shops.map((shop) =>
      shop.jobs('mail', JOBS).work(({ data, attempt }) => {
        note(deliveries, data, { attempt, atMs: monotonicMs() });
        done.jobs++;
      }),
    );
    const load = Promise.all(
      shops.flatMap((shop) =>
        Object.values(works).map(async (work) => {
          while (!isOver)
            await work(shop).catch((error) =>
              error instanceof SiderError ? sleep(20) : Promise.reject(error),
            );
        }),
      ),
    );
    const allIsServed = async (message) => {
      const counts = () => [admissions.size, done.grants, done.jobs];
      const before = counts();
      await expect
        .poll(() => counts().every((count, at) => count > before[at] + 1), { message, timeout: 60_000 })
        .toBe(true);
    };

    const busySlot = () =>
      hashSlotOf(
        `sider/${['shop/job', 'shop/mail', '#notices', '#id', `shop/api:${admissions.size + 1}`][below(5)]}`,
      );
    const faults = {
      migrations: () => cluster.migrate(busySlot(), () => allIsServed(`SEED=${SEED}, while a slot moves`)),
      failovers: () => cluster.failOver(busySlot()),
      async nodeKills() {
        const at = below(3);
        nodes[at].child.kill('SIGKILL');
        nodes[at] = await nodes[at].done.then(() => startNode(at));
      },
      async masterKills() {
        const span = [monotonicMs() - LOSS_WINDOW_MS, Infinity];
        lossSpans.push(span);
        await cluster.killMaster(busySlot(), () => (span[1] = monotonicMs() + LOSS_WINDOW_MS));
      },
    };
    await allIsServed('at the start');
    for (let fault = 0; fault < FAULTS; fault++) {
      const kind = Object.keys(faults)[fault < 4 ? fault : below(4)];
      await faults[kind]();
      done[kind]++;
      await allIsServed(`SEED=${SEED}, after fault ${fault}, one of the ${kind}`);
    }
    isOver = true;
    await load;
    const empty = { ready: 0, delayed: 0, leased: 0, dead: 0 };
    await expect.poll(() => shops[0].jobs('mail').counts(), { timeout: 60_000 }).toEqual(empty);
    await Promise.all(workers.map((worker) => worker.close()));

    for (const [key, timesMs] of admissions)
      check(
        timesMs.length <= LIMIT,
        timesMs.filter((atMs) => !mayBeLost(atMs)).length <= LIMIT,
        `the key ${key} was admitted ${timesMs.length} times`,
      );
    for (const [job, atMs] of added) check(deliveries.has(job), mayBeLost(atMs), `the job ${job} is lost`);
    // A job runs again if its lease ends before its result is stored, but then as another attempt.
    for (const [job, runs] of deliveries)
      check(
        new Set(runs.map(({ attempt }) => attempt)).size === runs.length,
        runs.some(({ atMs }) => mayBeLost(atMs)),
        `the job ${job} ran twice as one attempt`,
      );
    const fullest = Math.max(...[...admissions.values()].map(({ length }) => length));
    expect([broken, fullest >= LIMIT], `SEED=${SEED}`).toEqual([[], true]);
  },
);
