import { expect, test } from 'vitest';
import { times } from '../../spec/support/fleet.js';
import { counts } from '../../spec/support/jobs.js';
import { run, SIDER } from '../../spec/support/processes.js';
import { sandbox } from '../../spec/support/sandbox.js';
import { inTerminal } from '../../spec/support/terminal.js';

async function withDeadJobs(count) {
  const box = await sandbox();
  const env = { SIDER_URL: box.server.url };
  const mail = box.shop.jobs('mail', { attempts: 1 });
  await Promise.all(times(count, (n) => mail.add({ n }, { id: `job${n}` })));
  const worker = mail.work(() => Promise.reject(new Error('no\x1b[2J user')), { concurrency: 100 });
  await expect.poll(() => mail.counts()).toEqual(counts({ dead: count }));
  await worker.close();
  return { ...box, env, mail, line: (text) => run(process.execPath, [SIDER, ...text.split(' ')], { env }) };
}

test('sider jobs lists the queues, shows the dead, and retries one or all', async () => {
  const { line, mail } = await withDeadJobs(1200);
  expect(await line('jobs list')).toEqual({
    code: 0,
    stdout: 'shop\tmail\t0\t0\t0\t1200\t0\t0\n',
    stderr: '',
  });
  const { stdout, stderr } = await line('jobs dead shop mail 1 --json');
  const [{ cursor, ...job }] = JSON.parse(stdout);
  expect([job, stderr]).toEqual([
    { id: 'job0', attempts: 1, ageMs: 0, error: 'no\x1b[2J user', data: '{"n":0}' },
    expect.stringContaining(`1 ${cursor}`),
  ]);
  const outputs = [];
  for (const text of [
    'jobs remove shop mail job0',
    'jobs retry shop mail job1',
    'jobs retry shop mail',
    'jobs add shop mail {} 1h 0 later',
  ])
    outputs.push((await line(text)).stdout);
  expect([outputs, await mail.counts()]).toEqual([
    ['1\n', '1\n', '1198\n', 'later\n'],
    counts({ ready: 1199, delayed: 1 }),
  ]);
});

test('a wrong name, an empty id or data that is not JSON changes nothing, and says why', async () => {
  const { line, mail } = await withDeadJobs(2);
  for (const [text, code, message] of [
    ['jobs retry shop mial', 1, 'there is no job queue "mial"'],
    ['jobs retry shop mail job9', 1, 'has the id "job9"'],
    ['jobs retry shop mail ', 2, 'id'],
    ['jobs remove shop mail', 2, 'the id is missing'],
    ['jobs add shop mail hello', 2, 'must be JSON'],
    ['jobs', 2, 'list'],
  ])
    expect(await line(text), text).toMatchObject({ code, stderr: expect.stringContaining(message) });
  expect(await mail.counts()).toEqual(counts({ dead: 2 }));
});

test('a terminal is asked before a purge, and shows an error as text', async (context) => {
  const { env, mail } = await withDeadJobs(2);
  const { stdout } = await inTerminal(context, ['jobs', 'dead', 'shop', 'mail'], { env }).done;
  expect([stdout.includes('\x1b[2J'), stdout]).toEqual([
    false,
    expect.stringMatching(/id +attempts +ageMs +error.*job1/s),
  ]);
  for (const [answer, dead] of [
    ['n', 2],
    ['y', 0],
  ]) {
    const purge = inTerminal(context, ['jobs', 'purge', 'shop', 'mail'], { env });
    await purge.prints('Remove all 2 dead jobs of "mail" in scope "shop"?');
    purge.child.stdin.write(`${answer}\r`);
    await purge.done;
    expect(await mail.counts()).toEqual(counts({ dead }));
  }
});
