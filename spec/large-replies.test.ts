// A command whose reply would pass the bound changes nothing, and a command that has changed something gets its reply.
import { expect, test } from 'vitest';
import { durable } from './support/durable.js';
import { times } from './support/fleet.js';
import { sandbox } from './support/sandbox.js';

const SMALL = { maxClientMemory: '4MiB' };
const TOO_LARGE = expect.stringMatching(/^-TOO_LARGE/);

const transact = async (resp, ...commands) => (await resp.askAll('multi', ...commands, 'exec')).at(-1);
/** A list or a value becomes its length, so that a failure is short to read. */
const brief = (reply) => (reply?.length === undefined || /^[-+]/.test(reply[0]) ? reply : reply.length);

/** Stores 3 MB in each list. */
async function fillLists(resp, ...keys) {
  for (const key of keys)
    for (let n = 0; n < 6; n++) await resp.ask(['rpush', key, ...times(500, () => 'x'.repeat(1000))]);
}

test('the journal is replayed whole beside a server with a smaller bound', async () => {
  const box = await durable();
  const resp = await box.resp();
  await fillLists(resp, 'q');
  await resp.askAll('lpop q 2999', ['set', 'k', 'x'.repeat(2e6)], 'getset k new');
  await box.stop();
  await sandbox({ maxClientMemory: '1MiB' });
  expect(await (await (await box.start()).resp()).askAll('llen q', 'strlen k')).toEqual([1, 3]);
});
