// Every sample of the manual is run, with the addresses of this test's own servers put in. A `ts` or `sh` block
// must succeed. A `js` block is a whole program, which must also print the `text` block that follows it.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, onTestFinished, test } from 'vitest';
import { pointedAt, programsIn, samplesIn } from '../scripts/samples.js';
import { startServer } from '../server/index.js';
import { certificate } from './support/certificates.js';
import { tempDir } from './support/disk.js';
import { needs, run, start, TSX } from './support/processes.js';
import { redisServer } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

const PAGES = [
  'README.md',
  'clients/typescript/README.md',
  ...fs
    .readdirSync('docs')
    // The tutorial's steps depend on each other, so tutorial.test.ts runs them in order.
    .filter((name) => name.endsWith('.md') && name !== 'tutorial.md')
    .map((name) => `docs/${name}`),
];
const casesOf = (find) =>
  PAGES.flatMap((page) =>
    find(fs.readFileSync(page, 'utf8')).map((sample, at) => [`${page}, sample ${at + 1}`, sample]),
  );
const casesIn = (language) => casesOf((markdown) => samplesIn(markdown, language));

/** What a sample that starts in the middle of a program takes for granted. It is loaded or connected on first use. */
const SURROUNDINGS = `import { createRequire as requireFrom } from 'node:module';
{
  const load = requireFrom(process.cwd() + '/');
  const makers = {
    createClient: () => load('sider-client').createClient,
    sider: () => globalThis.createClient('sider://localhost:7963'),
    shop: () => globalThis.sider.scope('shop'),
    rateLimit: () => load('express-rate-limit').rateLimit,
    app: () => ({ use() {} }),
    user: () => ({ id: 1, isPremium: true }),
  };
  for (const [name, make] of Object.entries(makers)) {
    let made;
    Object.defineProperty(globalThis, name, { get: () => (made ??= make()) });
  }
}
`;

test.for(casesIn('ts'))('%s runs', async ([, code]) => {
  const { server } = await sandbox({ http: code.includes('localhost:8080') });
  const source = `${SURROUNDINGS}${code}\nprocess.exit(0);`
    .replace(/localhost:79[67]3/g, `127.0.0.1:${server.port}`)
    .replace('http://localhost:8080/', server.httpUrl);
  const input = transformSync(source, { loader: 'ts', target: 'node20' }).code;
  expect(await run(process.execPath, ['--input-type=module'], { input })).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test.for(casesOf(programsIn))('%s prints what the page says', async ([, { code, output }]) => {
  const server = await startServer({ port: 0, resp: false, http: false, logLevel: 'silent' });
  onTestFinished(() => server.close());
  // The reporter matters only to a program that uses node:test. Other reporters print times.
  const flags = ['--input-type=module', '--test-reporter=dot'];
  const options = { input: pointedAt(server.url, code), env: { FORCE_COLOR: '0' } };
  expect(options.input, 'an address that this test does not replace').not.toContain(':7963');
  expect(await run(process.execPath, flags, options)).toEqual({ code: 0, stdout: output, stderr: '' });
});

test.for(casesIn('sh'))('%s runs in a shell', async ([, code], context) => {
  if (code.includes('redis')) needs(context, 'redis-cli', 'redis-tools');
  const dir = tempDir();
  const { cert = '', key = '' } = /\.(pem|key)\b/.test(code) ? certificate(context) : {};
  for (const [name, content] of Object.entries({
    'server.pem': cert,
    'ca.pem': cert,
    'server.key': key,
    password: 'secret\n',
    'backup.sh': '#!/bin/sh\n',
  })) {
    fs.writeFileSync(join(dir, name), content, { mode: 0o700 });
  }
  fs.symlinkSync(resolve('bin'), join(dir, 'bin'));
  const { server } = await sandbox();
  let { port } = server;
  const redisPort = code.includes(':6379') && (await redisServer(context)).port;
  for (const [command] of code.matchAll(/^.*<<'END'\n[^]*?^END$|^.+$/gm)) {
    const line = command
      .replace(':6379', `:${redisPort}`)
      .replace(':7963', `:${port}`)
      .replace('-p 7964', `-p ${server.respPort}`);
    const env = {
      PATH: `${resolve('bin')}:${process.env.PATH}`,
      SIDER_URL: `127.0.0.1:${port}`,
      SIDER_PORT: '0',
    };
    // The targets of make are run by CI itself, or take minutes; here they need only exist.
    const script = line.startsWith('make ') ? line.replace('make', 'make -n') : `cd "$0" && exec ${line}`;
    const running = start('sh', ['-c', script, dir], { env });
    running.child.stdin.end();
    if (line.startsWith('sider serve')) {
      await running.prints(/listening.*\n/);
      port = new URL(JSON.parse(running.stdout).url).port;
    } else {
      expect(await running.done, command).toMatchObject({
        code: 0,
        stdout: expect.not.stringMatching(/^(ERR|WRONGTYPE)/),
      });
    }
  }
});

test('the chart is drawn from the figures in the manual', async () => {
  const { stdout } = await run(process.execPath, [...TSX, 'scripts/chart.ts'], {
    input: fs.readFileSync('docs/performance.md'),
  });
  expect(stdout).toBe(fs.readFileSync('docs/speed.svg', 'utf8'));
});
