// `make soak` runs many more rounds.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { compile } from './support/compile.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { listed } from './support/jobs.js';
import { serve, start } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { seededRandom } from './support/random.js';
import { clientOf } from './support/sandbox.js';
import { killRounds, SEED, summary } from './support/soak.js';

const ROUNDS = killRounds('jobs', 4);
const JOBS_PER_ROUND = 400;

function kindOf(n) {
  if (n % (4 * JOBS_PER_ROUND) === 50) return 'kills';
  return n % 97 === 0 ? 'fails' : n % 89 === 0 ? 'slow' : n % 7 === 0 ? 'flaky' : 'works';
}

test(
  'when workers and the server are killed at random, every acknowledged job ends finished or dead',
  { timeout: 90_000 + 10_000 * ROUNDS },
  async () => {
    const [dir, file, below] = [tempDir(), join(tempDir(), 'finished'), seededRandom(SEED)];
    const done = summary('jobs', {
      'kills of the server': 0,
      'deaths of workers': 0,
      jobs: 0,
      dead: 0,
      'finished more than once': 0,
    });
    const startServer = (round) =>
      serve(['--port', '0', '--dir', dir, '--fsync', ['everysec', 'always', 'never'][round % 3]]);
    let server = await startServer(0);
    // Each server gets a new port, because another test may take the old one.
    const proxy = await proxyTo(server.port);
    const program = await compile('spec/support/job-worker.ts');
    let isOver = false;
    const workers = [];
    const startWorker = (at) => {
      workers[at] = start(process.execPath, [program, proxy.url, file]);
      void workers[at].done.then(() => isOver || (done['deaths of workers']++, startWorker(at)));
    };
    times(3, startWorker);
    onTestFinished(() => void (isOver = true));

    const sider = clientOf(proxy.url);
    const mail = sider.scope('shop').jobs('mail', { attempts: 4, backoff: '20ms' });
    const acknowledged = new Set();
    for (let [round, next] = [0, 0]; round < ROUNDS; round++) {
      const [end, serverDiesAt, workerDiesAt] = [
        next + JOBS_PER_ROUND,
        next + below(JOBS_PER_ROUND),
        next + below(JOBS_PER_ROUND),
      ];
      const restarted = server.done.then(async () => {
        proxy.fail();
        server = await startServer(round + 1);
        proxy.target = server.port;
        proxy.heal();
      });
      if (round % 2 === 1) await sider.send('snapshot').catch(() => {});
      const produce = async () => {
        for (let n; (n = next) < end;) {
          next++;
          if (n === serverDiesAt) server.child.kill('SIGKILL');
          if (n === workerDiesAt) workers[below(3)].child.kill('SIGKILL');
          const options = {
            priority: n % 3,
            delay: n % 11 === 0 ? 300 : 0,
            ...(n % 2 === 0 && { id: `job ${n}` }),
          };
          const add = () => mail.add({ n, kind: kindOf(n) }, options).then(() => acknowledged.add(n));
          // With an id, an add whose outcome is unknown is safe to repeat.
          await add()
            .catch(() => options.id && add())
            .catch(() => {});
        }
      };
      await Promise.all([...times(8, produce), restarted]);
      done['kills of the server']++;
      // The workers must be at work when the next kills come.
      await expect
        .poll(async () => (await mail.counts().catch(() => ({}))).ready, { interval: 20, timeout: 60_000 })
        .toBeLessThan(JOBS_PER_ROUND / 2);
    }
    await expect
      .poll(() => mail.counts(), { interval: 20, timeout: 60_000 })
      .toMatchObject({ ready: 0, delayed: 0, leased: 0 });
    isOver = true;

    const finishes = fs.readFileSync(file, 'utf8').trim().split('\n').map(Number);
    const deadJobs = await listed(mail.dead());
    const [finished, dead] = [new Set(finishes), new Set(deadJobs.map(({ data }) => data.n))];
    Object.assign(done, {
      jobs: acknowledged.size,
      dead: dead.size,
      'finished more than once': finishes.length - finished.size,
    });
    expect(
      [...acknowledged].filter((n) => !finished.has(n) && !dead.has(n)),
      `SEED=${SEED}`,
    ).toEqual([]);
    expect([dead.size, deadJobs.filter(({ attempts }) => attempts !== 4)], `SEED=${SEED}`).toEqual([
      deadJobs.length,
      [],
    ]);
    expect(deadJobs.find(({ data }) => data.kind === 'kills').error).toContain('the lease ended');
    expect(finished.size).toBeGreaterThan(0.8 * acknowledged.size);
  },
);
