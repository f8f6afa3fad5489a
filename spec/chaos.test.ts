// Several clients work on while their connections are cut and the server is killed. `make soak` runs many more faults.
// SEED fixes the faults and how much work comes between them; how the processes interleave is the machine's.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { BREAKER_ADMIT, BREAKER_SETTLE } from '../protocol/commands/index.js';
import { SiderError } from '../protocol/errors.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { serve } from './support/processes.js';
import { proxyTo } from './support/proxy.js';
import { seededRandom } from './support/random.js';
import { clientOf, turn } from './support/sandbox.js';
import { SEED, summary } from './support/soak.js';

const FAULTS = Number(process.env.FAULTS ?? 8);
const [CLIENTS, LIMIT, PROBES] = [4, 40, 2];
/** The window outlasts the run, so a key may be admitted `LIMIT` times in all. */
const QUOTA = { limit: LIMIT, per: '1d', algorithm: 'fixed' };
const BREAKER = { minimumCalls: 1, openFor: '1ms', probes: PROBES, probeLease: '1d' };

test(
  'no acknowledged write is lost, no limit exceeded, no lock held twice, and no probe too many',
  { timeout: 60_000 + 5000 * FAULTS },
  async () => {
    const below = seededRandom(SEED);
    const flags = ['--port', '0', '--dir', tempDir(), '--snapshot-after', '64KiB'];
    let server = await serve(flags);
    const proxies = await Promise.all(times(CLIENTS, () => proxyTo(server.port)));
    const clients = proxies.map(({ url }) => clientOf(url));
    const seen = {
      writes: 0,
      doubts: 0,
      takes: 0,
      admitted: new Map(),
      grants: 0,
      holder: undefined,
      lastToken: 0,
      permits: new Map(),
    };
    const done = summary('cut connections', { cuts: 0, kills: 0, stops: 0 });
    const broken = [];
    let isOver = false;

    const works = {
      write: (shop) =>
        shop.count('writes').then(
          () => seen.writes++,
          (error) => (seen.doubts += Number(error.outcomeUnknown)),
        ),
      async take(shop) {
        const key = Math.floor(seen.takes++ / (2 * LIMIT));
        const { allowed, degraded } = await shop.limiter('api', QUOTA).take(key);
        if (allowed && !degraded) seen.admitted.set(key, (seen.admitted.get(key) ?? 0) + 1);
        if (degraded) await sleep(5);
      },
      lock: (shop) =>
        shop.lock('job', { lease: '500ms', wait: '30s' }, async (held) => {
          if (seen.holder?.signal.aborted === false) broken.push('the lock is held twice');
          if (held.token <= seen.lastToken) broken.push('a token has fallen');
          Object.assign(seen, { holder: held, lastToken: held.token, grants: seen.grants + 1 });
          await turn();
          if (seen.holder === held) seen.holder = undefined;
        }),
      // A connection that has joined gives its permits back when it is cut, so these ask as a client with no push does.
      async probe(_, sider) {
        const key = `breaker ${Math.floor(seen.writes / 200)}`;
        const options = Object.entries(BREAKER)
          .map((option) => option.join('='))
          .join();
        const [allowed, state, , ticket] = await sider.call(BREAKER_ADMIT, 'shop', key, 1, options);
        if (`${state}` === 'closed') await sider.call(BREAKER_SETTLE, 'shop', key, ticket, 'failed');
        else if (allowed) seen.permits.set(key, (seen.permits.get(key) ?? 0) + 1);
      },
    };
    const load = Promise.all(
      clients.flatMap((sider) =>
        Object.values(works).map(async (work) => {
          while (!isOver)
            await work(sider.scope('shop'), sider).catch((error) =>
              error instanceof SiderError ? sleep(5) : Promise.reject(error),
            );
        }),
      ),
    );

    for (let fault = 0; fault <= FAULTS; fault++) {
      const [writes, grants] = [seen.writes + below(400), seen.grants + 1];
      await expect
        .poll(() => seen.writes > writes && seen.grants > grants, { message: `SEED=${SEED}, fault ${fault}` })
        .toBe(true);
      const proxy = proxies[below(CLIENTS)];
      if (fault % 2 === 0) {
        proxy.replyBudget = below(300);
        await expect.poll(() => proxy.replyBudget).toBe(0);
        proxy.cut();
        proxy.heal();
        done.cuts++;
      } else {
        const isStop = below(4) === 0;
        server.child.kill(isStop ? 'SIGTERM' : 'SIGKILL');
        done[isStop ? 'stops' : 'kills']++;
        server = await server.done.then(() => serve(flags));
        for (const each of proxies) each.target = server.port;
      }
    }
    isOver = true;
    await load;

    const stored = await clientOf(server.url).scope('shop').total('writes');
    if (stored < seen.writes || stored > seen.writes + seen.doubts)
      broken.push(`${stored} writes are stored, of ${seen.writes} and ${seen.doubts} in doubt`);
    expect(
      [broken, Math.max(...seen.admitted.values()), Math.max(...seen.permits.values())],
      `SEED=${SEED}`,
    ).toEqual([[], LIMIT, PROBES]);
  },
);
