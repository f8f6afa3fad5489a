// `make soak` runs many more rounds.
import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createClient } from '../clients/typescript/src/index.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { serve } from './support/processes.js';
import { killRounds, SEED, summary } from './support/soak.js';

const ROUNDS = killRounds('compaction', 6);
const WRITERS = 64;
const BALLAST = times(40_000, String);

/** Each makes its nth write, and reads back how many it has made. */
const KINDS = [
  { write: (shop, key) => shop.count(key, { ttl: '1h' }), read: (shop, key) => shop.total(key) },
  {
    write: (shop, key, n) => shop.keep(key, `${n}`.padEnd(n % 300)),
    read: async (shop, key) => Number(await shop.get(key)),
  },
  { write: (shop, key) => shop.rate(key, 'ok'), read: async (shop, key) => (await shop.rates(key)).ok ?? 0 },
  {
    write: (_, key, __, sider) => sider.send('limit take', 'shop', key, '100000000/1h:fixed'),
    read: async (_, key, sider) =>
      1e8 - (await sider.send('limit peek', 'shop', key, '100000000/1h:fixed'))[1],
  },
  {
    write: (shop, key, n) => shop.queue(key, `${n}`),
    async read(shop, key, _, before) {
      let count = before;
      for (let value; (value = await shop.dequeue(key)) !== null;) expect(Number(value)).toBe(++count);
      return count;
    },
  },
];

test(
  'a process killed under load, and during compaction, has lost nothing that it acknowledged',
  { timeout: 60_000 + 5000 * ROUNDS },
  async () => {
    const dir = tempDir();
    const writers = times(WRITERS, (index) => ({
      ...KINDS[index % KINDS.length],
      key: `w${index}`,
      acknowledged: 0,
      found: 0,
    }));
    const killAfter = fc.sample(fc.noBias(fc.integer({ min: 1, max: 3000 })), ROUNDS + 1);
    const done = summary('compaction', { kills: 0, 'of them in a compaction': 0, writes: 0 });
    for (const [round, writes] of killAfter.entries()) {
      const server = await serve([
        '--port',
        '0',
        '--dir',
        dir,
        '--fsync',
        ['everysec', 'always', 'never'][round % 3],
      ]);
      const sider = createClient(server.url, { timeout: '50s', maxBacklog: 0 });
      await new Promise((resolve) => sider.once('connect', resolve));
      const [shop, ballast] = [sider.scope('shop'), sider.scope('ballast')];
      // An entry that is lost or changed stays so, and the last round reads them all.
      const keys = BALLAST.filter((_, index) => round % ROUNDS === 0 || index % 40 === round % 40);
      const totals = await Promise.all(
        keys.map((key) => (round === 0 ? ballast.count(key) : ballast.total(key))),
      );
      expect(new Set(totals), `SEED=${SEED}, round ${round}`).toEqual(new Set([1]));
      for (const writer of writers) {
        writer.found = await writer.read(shop, writer.key, sider, writer.found);
        expect(writer.found - writer.acknowledged, `SEED=${SEED}, round ${round}, ${writer.key}`).toBeOneOf([
          0, 1,
        ]);
        writer.acknowledged = writer.found;
      }
      if (round % 2 === 1) await sider.send('snapshot');
      // Each other compaction is killed as soon as its file shows, and the rest at any point, or after their end.
      const watcher = fs.watch(
        dir,
        (_, name) => round % 4 === 1 && name.startsWith('snapshot') && server.child.kill('SIGKILL'),
      );
      let left = writes;
      const load = async (writer) => {
        for (;;) {
          await writer.write(shop, writer.key, writer.acknowledged + 1, sider);
          writer.acknowledged++;
          done.writes++;
          if (--left === 0) server.child.kill('SIGKILL');
        }
      };
      await Promise.allSettled([...writers.map(load), server.done]);
      watcher.close();
      await sider.close();
      done.kills++;
      done['of them in a compaction'] +=
        fs.readdirSync(dir).filter((name) => name.startsWith('journal')).length > 1;
    }
    expect(done['of them in a compaction']).toBeGreaterThan(0);
  },
);
