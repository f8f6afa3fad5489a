// The promise that stored data keeps opening. Each release stored these files and keys, and gave these answers.
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createClient } from '../clients/typescript/src/index.js';
import { releaseNames, RELEASES_DIR } from '../scripts/releases/checkout.js';
import { answersOf, DIRECTORIES } from '../scripts/releases/stored-data.js';
import { startServer } from '../server/index.js';
import { dirWith, filesIn, tempDir } from './support/disk.js';
import { run, SIDER } from './support/processes.js';
import { redisServer, Resp } from './support/resp.js';

const sider = (...args) => run(process.execPath, [SIDER, ...args]);

/** An object, which is what `breaker.show` answers, may have gained members. All else must be equal. */
async function expectSameAnswers(options, recording, prepare) {
  const exchanges = await answersOf({ startServer }, options, recording, prepare);
  for (const [at, exchange] of recording.exchanges.entries())
    expect(exchanges[at], `step ${at}: ${exchange[0]}`).toMatchObject(exchange);
}

describe.for(releaseNames())('what the release %s stored', (release) => {
  const path = (name) => join(RELEASES_DIR, release, name);
  const [files, redisKeys] = ['files.json', 'redis.json'].map((name) =>
    JSON.parse(fs.readFileSync(path(name))),
  );
  const copyOf = (names) =>
    dirWith(Object.fromEntries(names.map((name) => [name, fs.readFileSync(path(name))])));

  test.for(Object.keys(DIRECTORIES))(
    'a directory of %s is sound, opens whole, and takes writes',
    async (kind) => {
      const dir = copyOf(DIRECTORIES[kind]);
      const before = filesIn(dir);
      const { code, stdout } = await sider('check', '--dir', dir);
      expect([code, stdout]).toEqual([
        0,
        DIRECTORIES[kind].map((name) => `${join(dir, name)} is sound\n`).join(''),
      ]);
      expect(filesIn(dir)).toMatchObject(before);
      await expectSameAnswers({ dir }, files);
      expect((await sider('check', '--dir', dir)).code).toBe(0);
    },
  );

  test('a directory stays whole when it is compacted', async () => {
    const exchanges = [['snapshot 1h', true], ['#restart', null], ...files.exchanges];
    const dir = copyOf(DIRECTORIES['a snapshot and a journal']);
    await expectSameAnswers({ dir }, { ...files, exchanges });
  });

  test('a backup is restored whole into a running server', async () => {
    await expectSameAnswers({ dir: tempDir() }, files, async (url) =>
      expect(await sider('restore', path('backup.sider'), '--url', url, '--timeout', '50s')).toMatchObject({
        code: 0,
      }),
    );
  });

  test('a backup is restored whole into a directory', async () => {
    const dir = tempDir();
    expect(await sider('restore', path('backup.sider'), '--dir', dir)).toMatchObject({ code: 0 });
    await expectSameAnswers({ dir }, files);
  });

  test("a node's keys in Redis are read whole, and take writes", async (context) => {
    const { port } = await redisServer(context);
    const replies = await (await Resp.open(port)).askAll(...redisKeys.commands);
    expect(replies.filter((reply) => `${reply}`.startsWith('-'))).toEqual([]);
    await expectSameAnswers({ engine: `redis://127.0.0.1:${port}` }, redisKeys, async (url) => {
      const [, , engineId] = redisKeys.commands.find(([, key]) => key === 'sider/#id');
      const client = createClient(url, { timeout: '50s' });
      expect(String(await client.send('info').finally(() => client.close()))).toContain(
        `engineId,${engineId}`,
      );
    });
  });
});
