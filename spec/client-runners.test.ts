import { expect, onTestFinished, test, vi } from 'vitest';
import { startServer } from '../server/index.js';
import { tempDir } from './support/disk.js';
import { run } from './support/processes.js';
import { clientOf, sandbox } from './support/sandbox.js';

const DIR = 'spec/fixtures/runners';
const TESTS_IN_EACH = 6;

test.for([
  [
    'Jest',
    2,
    [
      '--experimental-vm-modules',
      'node_modules/jest/bin/jest.js',
      '--config',
      `${DIR}/jest.config.cjs`,
      '--runInBand',
      '--json',
    ],
  ],
  ['Vitest', 3, ['node_modules/vitest/vitest.mjs', 'run', '--root', DIR, '--reporter', 'json']],
])(
  'the built client and server work under %s, in %i environments, with real and fake timers',
  async ([, environments, args]) => {
    const { server } = await sandbox();
    const { code, stdout, stderr } = await run(process.execPath, args, { env: { TEST_URL: server.url } });
    expect(code, stdout + stderr).toBe(0);
    expect(JSON.parse(stdout).numPassedTests).toBe(environments * TESTS_IN_EACH);
  },
);

test('a server that is started under fake timers answers, stores and stops', async () => {
  const dir = tempDir();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  for (const expected of [1, 2]) {
    const server = await startServer({ port: 0, resp: false, http: false, logLevel: 'silent', dir });
    const sider = clientOf(server.url);
    expect(await sider.scope('shop').count('orders')).toBe(expected);
    await sider.close();
    await server.close();
  }
});
