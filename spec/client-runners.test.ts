import { expect, test } from 'vitest';
import { run } from './support/processes.js';
import { sandbox } from './support/sandbox.js';

const DIR = 'spec/fixtures/runners';
const TESTS_IN_EACH = 5;

test.for([
  [
    'Jest',
    2,
    ['node_modules/jest/bin/jest.js', '--config', `${DIR}/jest.config.cjs`, '--runInBand', '--json'],
  ],
  ['Vitest', 3, ['node_modules/vitest/vitest.mjs', 'run', '--root', DIR, '--reporter', 'json']],
])(
  'the built client works under %s, in %i environments, with real and fake timers',
  async ([, environments, args]) => {
    const { server } = await sandbox();
    const { code, stdout, stderr } = await run(process.execPath, args, { env: { TEST_URL: server.url } });
    expect(code, stdout + stderr).toBe(0);
    expect(JSON.parse(stdout).numPassedTests).toBe(environments * TESTS_IN_EACH);
  },
);
