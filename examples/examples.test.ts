import { expect, test } from 'vitest';
import { compile } from '../spec/support/compile.js';
import { run, TSX } from '../spec/support/processes.js';

async function outputOf(...args) {
  const { code, stdout, stderr } = await run(process.execPath, args);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout;
}

const example = async (name, ...args) => outputOf(await compile(`examples/${name}/main.ts`), ...args);

test('two processes stop calling a flaky service because of their combined failures', async () => {
  // This one runs and forks through tsx, as the Makefile's targets do.
  const stdout = await outputOf(...TSX, 'examples/shared-rater/main.ts');
  for (const name of ['north', 'south']) expect(stdout).toMatch(new RegExp(`${name}: stops after .* 5\\d%`));
});

test('the processes of the demo open together, and close together', async () => {
  const stdout = await example('fleet-breaker', '300');
  expect(stdout).toMatch(
    /goes down.*(OPEN +){4}.*recovers.*(closed +){4}.*reached the service while it was down/s,
  );
});

test('callers that wait are paced, and a flood is refused', async () => {
  expect(await example('rate-limit')).toMatch(/5 of 20 admitted.*call 5 /s);
});

test('the middleware answers 429 past the limit', async () => {
  expect(await example('http-limits')).toMatch(/200.*200.*200.*429.*Retry-After: 20/s);
});

test('workers take a lock in turn, and lose no update', async () => {
  expect(await example('lock')).toContain('the balance is 30');
});

test('the job of a killed worker is finished by another', async () => {
  expect(await example('jobs')).toMatch(
    /north is killed.*south starts attempt 2 for ada.*sent the mail to ada.*nobody is not an address/s,
  );
});

test('three clients run one task in three different periods', async () => {
  const runs = [...(await example('every')).matchAll(/(\w+) builds the report for (.*)/g)];
  expect([1, 2].map((part) => new Set(runs.map((run) => run[part])).size)).toEqual([3, 3]);
});

test('retries keep to their budget, and calls to their cap', async () => {
  const [reached, most] = /service (\d+) times.*at most (\d+)/s
    .exec(await example('retries'))
    .slice(1)
    .map(Number);
  expect([reached > 220 && reached <= 240, most > 0 && most <= 10]).toEqual([true, true]);
});
