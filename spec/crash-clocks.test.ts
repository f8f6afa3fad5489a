// A server is killed again and again while the date is set either way, and while it and its clients are paused.
// SEED fixes the faults; how the processes interleave is the machine's. `make soak` runs many more rounds.
import fs from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { createClient } from '../clients/typescript/src/index.js';
import { LOCK_ACQUIRE } from '../protocol/commands/index.js';
import { compile } from './support/compile.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { serve, start } from './support/processes.js';
import { seededRandom } from './support/random.js';
import { killRounds, monotonicMs, SEED, summary } from './support/soak.js';
import { steppedDate } from './support/stepped-date.js';

const ROUNDS = killRounds('clocks', 6);
const [WORKERS, LEASE_MS] = [3, 200];
const [SECOND, MINUTE, HOUR, DAY] = [1000, 60_000, 3_600_000, 86_400_000];
const STEPS_MS = [SECOND, MINUTE, HOUR, 2 * DAY, 400 * DAY];
const TTLS_MS = [30, 500, 3 * SECOND, MINUTE, HOUR];
/** The entries of the first round are watched to the end, and the others for this many rounds. */
const WATCHED_ROUNDS = 8;
/** Clocks are read in whole milliseconds. Each start of a server can lose this much by comparing them. */
const ROUNDING_MS = 3;
/** Where the system does not name its boots, a server cannot tell a step forward from time that it was down. */
const MAY_STEP_FORWARD = fs.existsSync('/proc/sys/kernel/random/boot_id');

const expiring = (write) => (shop, key, ttl) =>
  shop.batch((batch) => [write(batch, key), batch.expire(key, ttl)]);

/** Each stores an entry that must last for `ttl`. */
const TIMED_WRITES = {
  value: (shop, key, ttl) => shop.keep(key, 'value', { ttl }),
  counter: (shop, key, ttl) => shop.count(key, { ttl }),
  rater: (shop, key, ttl) => shop.rate(key, 'ok', { ttl }),
  queue: expiring((batch, key) => batch.queue(key, 'value')),
  hash: expiring((batch, key) => batch.hash(key).set('field', 'value')),
  stream: expiring((batch, key) => batch.send('xadd', key, '*', 'field', 'value')),
  block: (shop, key, ttl) => shop.send('limit block', key, ttl),
  lock: (_, key, ttl, sider) => sider.call(LOCK_ACQUIRE, 'shop', key, 1, ttl),
};

/** Returns what is wrong with the times for which the workers were told that they held the lock. */
function faultsOfHolds(holds) {
  const sorted = holds.toSorted((a, b) => a.fromMs - b.fromMs);
  return sorted.slice(1).flatMap((next, at) => {
    const { toMs, token, round } = sorted[at];
    if (next.fromMs < toMs)
      return `round ${round}: the lock had two holders for ${Math.ceil(toMs - next.fromMs)} ms`;
    return next.token > token ? [] : `round ${round}: the token ${next.token} came after ${token}`;
  });
}

test(
  'steps of the date, pauses and kills lose no write, end no ttl early, and give no lock two holders or a lower token',
  { timeout: 90_000 + 10_000 * ROUNDS },
  async () => {
    const below = seededRandom(SEED);
    const pick = (items) => items[below(items.length)];
    const done = summary('clocks and pauses', {
      kills: 0,
      'server pauses': 0,
      'client pauses': 0,
      'steps forward': 0,
      'steps back': 0,
      writes: 0,
      grants: 0,
      'ttls checked': 0,
    });
    const [date, socket] = [steppedDate(), join(tempDir(), 'socket')];
    const env = { NODE_OPTIONS: date.nodeOptions };
    const flags = ['--port', '0', '--socket', socket, '--dir', tempDir(), '--snapshot-after', '64KiB'];
    const [broken, holds] = [[], []];
    let [round, watched, server, sider] = [0, [], undefined, undefined];
    const until = (isDone, what) =>
      expect
        .poll(isDone, { message: `SEED=${SEED}, round ${round}: ${what}; ${broken.slice(0, 3)}` })
        .toBe(true);

    const program = await compile('spec/support/soak-worker.ts');
    const workers = times(WORKERS, (index) => {
      const worker = start(process.execPath, [program, `unix://${socket}`, index, LEASE_MS], { env });
      createInterface(worker.child.stdout).on('line', (line) => {
        const event = JSON.parse(line);
        if (event.broken) broken.push(`round ${round}: ${event.broken}`);
        if (event.toMs) done.grants = holds.push({ ...event, round });
        if (event.isKeeping) worker.isKeeping = true;
        done.writes += event.writes ?? 0;
      });
      return worker;
    });

    function progress() {
      const { writes, grants } = done;
      return until(() => done.writes > writes && done.grants > grants, 'the workers are stuck');
    }

    /** The two directions take turns, in pairs of one size, so that the date stays near the real one. */
    let stepMs = 0;
    function stepDate() {
      stepMs = date.offsetMs === 0 ? pick(STEPS_MS) * pick([1, -1]) : -date.offsetMs;
      if (!MAY_STEP_FORWARD) stepMs = -pick(STEPS_MS.slice(0, -1));
      date.step(stepMs);
      done[stepMs > 0 ? 'steps forward' : 'steps back']++;
    }

    async function pauseServer() {
      server.child.kill('SIGSTOP');
      done['server pauses']++;
      if (below(2) === 0) stepDate();
      await sleep(below(2 * LEASE_MS));
      server.child.kill('SIGCONT');
    }

    /** The worker is paused while it holds the lock, until another has been granted it. */
    async function pauseHolder() {
      const worker = Object.assign(pick(workers), { isKeeping: false });
      worker.child.stdin.write('\n');
      await until(() => worker.isKeeping, 'a worker cannot get the lock');
      worker.child.kill('SIGSTOP');
      done['client pauses']++;
      const pausedMs = monotonicMs();
      if (below(2) === 0) stepDate();
      await until(() => holds.at(-1)?.fromMs > pausedMs, 'a paused worker keeps the lock');
      worker.child.kill('SIGCONT');
    }

    function storeEntries() {
      const stored = Object.entries(TIMED_WRITES).map(async ([kind, write]) => {
        const [key, ttlMs, sentMs] = [`${kind} ${round}`, round === 0 ? DAY : pick(TTLS_MS), monotonicMs()];
        await write(sider.scope('shop'), key, ttlMs, sider);
        watched.push({ key, round, earliestEndMs: sentMs + ttlMs, latestEndMs: monotonicMs() + ttlMs });
      });
      return Promise.all(stored);
    }

    /** A restart may make an entry last longer, so only one of this round must also end on time. */
    async function checkEntry(entry) {
      const { key, earliestEndMs, latestEndMs } = entry;
      const askedMs = monotonicMs();
      const leftMs = Math.max(await sider.send('pttl', 'shop', key), 0);
      const roundingMs = ROUNDING_MS * (round - entry.round + 1);
      const earlyMs = earliestEndMs - (monotonicMs() + leftMs);
      const lateMs = leftMs > 0 && entry.round === round ? askedMs + leftMs - latestEndMs : 0;
      done['ttls checked']++;
      if (earlyMs <= roundingMs && lateMs <= roundingMs) return;
      const fault = earlyMs > roundingMs ? `${Math.ceil(earlyMs)} ms early` : `${Math.ceil(lateMs)} ms late`;
      broken.push(`round ${round}: "${key}" ends ${fault}, after a step of ${stepMs} ms`);
      watched = watched.filter((other) => other !== entry);
    }

    async function checkEntries() {
      await Promise.all(watched.map(checkEntry));
      if ((await sider.call(LOCK_ACQUIRE, 'shop', 'lock 0', 2 + round, 1)) !== null)
        broken.push(`round ${round}: a lock that is leased for a day was granted again`);
    }

    for (; ; round++) {
      server = await serve([...flags, '--fsync', ['everysec', 'always', 'never'][round % 3]], { env });
      sider = createClient(server.url, { timeout: '50s' });
      watched = watched.filter((entry) => entry.round === 0 || entry.round > round - WATCHED_ROUNDS);
      await storeEntries();
      await checkEntries();
      await progress();
      if (round === ROUNDS) break;

      await [pauseHolder, pauseServer, stepDate][round % 3]();
      await checkEntries();
      await sider.close();
      // A step just before the kill is one that the server has had no time to record.
      if (below(3) === 0) stepDate();
      await sleep(below(10));
      server.child.kill('SIGKILL');
      const { code, stderr } = await server.done;
      if (server.child.signalCode !== 'SIGKILL')
        broken.push(`round ${round}: the server exited with ${code}: ${stderr}`);
      done.kills++;
      if (round % 2 === 0) stepDate();
    }
    await sider.close();

    for (const { child } of workers) child.stdin.end();
    for (const worker of workers) expect(await worker.done).toMatchObject({ code: 0 });
    const faults = [broken, faultsOfHolds(holds)];
    expect(
      faults.flatMap((list) => list.slice(0, 10)),
      `SEED=${SEED}, ${faults.flat().length} faults`,
    ).toEqual([]);
  },
);
