// Records a release into spec/fixtures/releases/NAME/, with that release's own build:
//
//   npx tsx scripts/releases/record.ts NAME PATH_OF_A_BUILT_CHECKOUT
//
// The folder must already hold program.ts. docs/architecture.md describes the files.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { transform } from 'esbuild';
import { freePorts } from '../free-ports.js';
import { redisCli } from '../redis-cluster.js';
import { inTempDir, openCheckout, RELEASES_DIR } from './checkout.js';
import { declaredNames, typeErrors } from './declarations.js';
import { recordFrames } from './frames.js';
import { namesOf } from './names.js';
import { CALLS, resultsOf } from './shell-session.js';
import { recordFiles, recordRedis } from './stored-data.js';

const REDIS_START_TRIES = 100;

const [name, path] = process.argv.slice(2);
if (name === undefined || path === undefined)
  throw new Error('usage: record.ts NAME PATH_OF_A_BUILT_CHECKOUT');
const [outDir, checkout] = [join(RELEASES_DIR, name), await openCheckout(path)];

function save(file: string, text: string): void {
  writeFileSync(join(outDir, file), `${text}\n`);
  console.log(`wrote ${join(outDir, file)}`);
}

/** Puts each item of a list on one line, so that a person can read the file. */
function saveJson(file: string, object: object): void {
  const json = (value: unknown): string =>
    Array.isArray(value)
      ? `[\n${value.map((item) => JSON.stringify(item)).join(',\n')}\n]`
      : JSON.stringify(value);
  const members = Object.entries(object).map(([key, value]) => `"${key}": ${json(value)}`);
  save(file, `{\n${members.join(',\n')}\n}`);
}

/** The program must compile against the release, run on it, and mention every name that it declares. */
async function checkProgram(declared: string[]): Promise<void> {
  const file = join(outDir, 'program.ts');
  if (!existsSync(file)) throw new Error(`write ${file} first: copy the last release's, and add what is new`);
  const errors = typeErrors(checkout.dir, outDir);
  if (errors !== '') throw new Error(`the program does not compile against the release:\n${errors}`);
  const source = readFileSync(file, 'utf8');
  const words = new Set(source.match(/[\w-]+/g));
  const unused = declared.filter((each) => !each.endsWith("'") && !words.has(each.match(/[\w-]+/g)!.at(-1)!));
  if (unused.length > 0) throw new Error(`the program does not use ${unused.join(', ')}`);
  const { code } = await transform(source, { loader: 'ts', target: 'node20.19' });
  execFileSync(process.execPath, ['--input-type=module'], { cwd: checkout.dir, input: code });
}

async function withRedis(work: (port: number) => Promise<void>): Promise<void> {
  const port = (await freePorts(1))[0]!;
  await inTempDir(async (dir) => {
    const flags = ['--bind', '127.0.0.1', '--port', `${port}`, '--save', '', '--dir', dir];
    const redis = spawn('redis-server', flags, { stdio: 'ignore' });
    try {
      for (let left = REDIS_START_TRIES; left > 0 && !(await redisCli(port, 'ping').catch(() => '')); left--)
        await sleep(50);
      await work(port);
    } finally {
      redis.kill();
    }
  });
}

const declared = declaredNames(checkout.dir);
await checkProgram(declared);
save('declarations.txt', declared.join('\n'));
saveJson('shell.json', { calls: await resultsOf(checkout, CALLS) });
saveJson('files.json', await recordFiles(checkout, outDir));
await withRedis(async (port) => {
  const engine = `redis://127.0.0.1:${port}`;
  saveJson('redis.json', await recordRedis(checkout, port));
  saveJson('frames.json', {
    embedded: await inTempDir((dir) => recordFrames(checkout, { dir })),
    node: await recordFrames(checkout, { engine, enginePrefix: 'frames' }),
  });
  save('names.txt', (await namesOf(checkout, engine)).join('\n'));
});
