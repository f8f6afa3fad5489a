// The promise that programs and scripts keep working. `make lint` checks their types, which needs the declarations.
import fs from 'node:fs';
import { join } from 'node:path';
import { transform } from 'esbuild';
import { expect, test } from 'vitest';
import { openCheckout, releaseNames, RELEASES_DIR } from '../scripts/releases/checkout.js';
import { namesOf } from '../scripts/releases/names.js';
import { resultsOf } from '../scripts/releases/shell-session.js';
import { needs, run } from './support/processes.js';
import { redisServer } from './support/resp.js';

const read = (release, name) => fs.readFileSync(join(RELEASES_DIR, release, name), 'utf8');

test.for(releaseNames())(
  'the program written against %s runs on the built packages',
  async (release, context) => {
    needs(context, 'openssl', 'openssl', 'version');
    const { code } = await transform(read(release, 'program.ts'), { loader: 'ts', target: 'node20.19' });
    const result = await run(process.execPath, ['--input-type=module'], { input: code });
    expect(result).toEqual({ code: 0, stdout: 'done\n', stderr: '' });
  },
);

test('every export, subcommand, flag, variable, command, route and metric of a release is still there', async (context) => {
  const { port } = await redisServer(context);
  const today = new Set(await namesOf(await openCheckout('.'), `redis://127.0.0.1:${port}`));
  for (const release of releaseNames()) {
    const names = read(release, 'names.txt').trimEnd().split('\n');
    expect(
      names.filter((name) => !today.has(name)),
      `gone since ${release}`,
    ).toEqual([]);
  }
});

test.for(releaseNames())(
  'a shell script gets the output and the exit codes that %s gave',
  async (release) => {
    const { calls } = JSON.parse(read(release, 'shell.json'));
    expect(await resultsOf(await openCheckout('.'), calls)).toEqual(calls);
  },
);
