import { expect, test } from 'vitest';
import { mostInAnyPeriod } from '../bench/limits/periods.js';
import { freePorts } from '../scripts/free-ports.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { ALGORITHMS } from './support/limits.js';
import { serve, start } from './support/processes.js';

const [LIMIT, BURST, PER_MS] = [300, 100, 400];
const BOUNDS = { gcra: BURST + LIMIT - 1, sliding: LIMIT, fixed: 2 * LIMIT - 1 };
/** A restarted server sets its clock anew, which may differ from the old one by a moment. */
const CLOCK_ERROR_MS = 5;

/** Prints a line for each admitted take, with times from the machine's monotonic clock. */
const WORKER = `
  const [url, lease] = process.argv.slice(1);
  const sider = require('sider-client').createClient(url);
  const now = () => Number(process.hrtime.bigint()) / 1e6;
  for (const algorithm of ${JSON.stringify(ALGORITHMS)}) {
    const quota = { limit: ${LIMIT}, per: ${PER_MS}, algorithm, burst: algorithm === 'gcra' ? ${BURST} : undefined };
    const api = sider.scope('shop').limiter(algorithm, quota, { lease: lease === 'leased', onUnavailable: 'deny' });
    setInterval(async () => {
      for (let call = 0; call < 3; call++) {
        const [calledMs, calls] = [now(), sider.stats.calls];
        const taken = api.take('key');
        const isLocal = sider.stats.calls === calls;
        if ((await taken).allowed) console.log(JSON.stringify([algorithm, calledMs, now(), isLocal]));
      }
    }, 2);
  }`;

test('the bounds hold while real holders are paused and killed, and the server is killed and restarted', async () => {
  const [port] = await freePorts(1);
  const flags = ['--port', `${port}`, '--no-resp', '--no-http', '--dir', tempDir()];
  const server = await serve(flags);
  const workers = times(4, (at) =>
    start(process.execPath, ['-e', WORKER, server.url, at < 3 ? 'leased' : 'plain']),
  );
  const rowsOf = ({ stdout }) =>
    stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const lines = () => workers.reduce((sum, { stdout }) => sum + stdout.split('\n').length, 0);
  const periodsPass = (count) =>
    expect
      .poll(lines, { interval: 20, timeout: 60_000 })
      .toBeGreaterThan(lines() + count * ALGORITHMS.length * LIMIT);

  for (const worker of workers) await worker.prints('gcra');
  await periodsPass(1);
  workers[0].child.kill('SIGSTOP');
  await periodsPass(4);
  workers[0].child.kill('SIGCONT');
  workers[1].child.kill('SIGKILL');
  await periodsPass(1);
  server.child.kill('SIGKILL');
  await server.done;
  await serve(flags);
  await periodsPass(3);

  const rows = workers.flatMap(rowsOf);
  for (const algorithm of ALGORITHMS) {
    const own = rows.filter(([name]) => name === algorithm);
    const most = mostInAnyPeriod(
      own.map(([, calledMs, answeredMs]) => [calledMs, answeredMs]),
      PER_MS - CLOCK_ERROR_MS,
    );
    expect(most, algorithm).toBeLessThanOrEqual(BOUNDS[algorithm]);
    expect(own.some(([, , , isLocal]) => isLocal)).toBe(true);
  }
});
