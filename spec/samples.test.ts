// Every TypeScript and shell sample of the manual is run, with the addresses of this test's own servers put in.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';
import { samplesIn } from '../scripts/samples.js';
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
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const casesIn = (language) =>
  PAGES.flatMap((page) =>
    samplesIn(fs.readFileSync(page, 'utf8'), language).map((code, at) => [`${page}, sample ${at + 1}`, code]),
  );

/** What a sample that starts in the middle of a program takes for granted. */
const SURROUNDINGS = `import { createClient as connectTo } from 'sider-client';
import { rateLimit as limitRate } from 'express-rate-limit';
const client = connectTo('sider://localhost:7963');
Object.assign(globalThis, { createClient: connectTo, sider: client, shop: client.scope('shop'), rateLimit: limitRate, app: { use() {} }, user: { id: 1, isPremium: true } });
`;

test.for(casesIn('ts'))('%s runs', async ([, code]) => {
  const { server } = await sandbox({ http: true });
  const source = `${SURROUNDINGS}${code}\nprocess.exit(0);`
    .replace(/localhost:79[67]3/g, `127.0.0.1:${server.port}`)
    .replace('http://localhost:8080/', server.httpUrl);
  const input = transformSync(source, { loader: 'ts', target: 'node20' }).code;
  expect(await run(process.execPath, ['--input-type=module'], { input })).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test.for(casesIn('sh'))('%s runs in a shell', async ([, code], context) => {
  if (code.includes('redis')) needs(context, 'redis-cli', 'redis-tools');
  const [dir, { cert, key }] = [tempDir(), certificate(context)];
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
