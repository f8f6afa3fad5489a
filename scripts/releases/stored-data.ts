// Records what a release stores: its data directory, its backup, and a node's keys in Redis.
import { execFile } from 'node:child_process';
import { copyFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { mock } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual, promisify } from 'node:util';
import type { ServerOptions } from '../../server/index.js';
import { type Checkout, inTempDir } from './checkout.js';
import { Conversation, type Exchange } from './conversation.js';
import { ARRIVAL_MS, furtherWrites, stepsToRead, storeEntries, WRITES } from './entries.js';
import { type Answer, RespClient } from './resp-client.js';
import { START_MS, StoppedClock } from './stopped-clock.js';

/** The time and the last tokens when the state was copied, and what the release then answered from the copy. */
export interface Recording {
  readonly nowMs: number;
  readonly tokens: Record<string, number>;
  readonly exchanges: readonly Exchange[];
}

/** The same state twice. A server that is killed while it writes a snapshot leaves the second. */
export const DIRECTORIES = {
  'a snapshot and a journal': ['snapshot-000002.sider', 'journal-000002.sider'],
  'two journals': ['journal-000001.sider', 'journal-000002.sider'],
};

function conversationWith(
  { startServer }: Pick<Checkout, 'startServer'>,
  options: ServerOptions,
  clock: StoppedClock,
  tokens?: Record<string, number>,
): Conversation {
  const start = (): ReturnType<typeof startServer> =>
    startServer({ port: 0, http: false, logLevel: 'silent', clock, ...options });
  return new Conversation(start, clock, tokens);
}

/** Starts a server on a copy of a recording's state, at the recording's time, and returns its answers to the steps. */
export async function answersOf(
  build: Pick<Checkout, 'startServer'>,
  options: ServerOptions,
  { nowMs, tokens, exchanges }: Recording,
  prepare?: (url: string) => Promise<unknown>,
): Promise<Exchange[]> {
  const conversation = conversationWith(build, options, new StoppedClock(nowMs), tokens);
  try {
    await prepare?.((await conversation.server()).url);
    return await conversation.run(exchanges.map(([step]) => step));
  } finally {
    await conversation.stop();
  }
}

/** A lock that has been released leaves no token in Redis, so only one that is still held can be compared. */
function recordingOf(clock: StoppedClock, { tokens }: Conversation, steps: string[]): Recording {
  const held = Object.entries(tokens).filter(([lock]) => lock.endsWith(' semaphore'));
  return {
    nowMs: clock.nowMs,
    tokens: Object.fromEntries(held),
    exchanges: steps.map((step) => [step, null]),
  };
}

async function checkEveryWriteIsUsed(respPort: number): Promise<void> {
  const client = new RespClient(respPort);
  const commands = (await client.ask('command')) as [name: string, arity: number, flags: string[]][];
  client.close();
  const used = new Set(['flushall', ...WRITES.map((step) => step.split(' ')[0])]);
  const unused = commands.filter(([name, , flags]) => flags.includes('write') && !used.has(name));
  if (unused.length > 0)
    throw new Error(`entries.ts does not use ${unused.map(([name]) => name).join(', ')}`);
}

/** Writes the data files and `backup.sider` into `outDir`. */
export async function recordFiles(checkout: Checkout, outDir: string): Promise<Recording> {
  const sider = (...args: string[]): Promise<unknown> =>
    promisify(execFile)(process.execPath, [join(checkout.dir, 'bin/sider'), ...args]);
  const copy = (names: string[], from: string, to: string): void =>
    names.forEach((name) => copyFileSync(join(from, name), join(to, name)));
  mkdirSync(outDir, { recursive: true });

  const blank = await inTempDir(async (dir) => {
    const clock = new StoppedClock();
    const conversation = conversationWith(checkout, { dir }, clock);
    // Fencing tokens start from the date. With one far ahead, only the stored token can keep later ones growing.
    const date = mock.method(Date, 'now', () => START_MS);
    const { url, respPort } = await conversation.server();
    date.mock.restore();
    const client = checkout.createClient(url);
    await checkEveryWriteIsUsed(respPort!);
    await conversation.store(['keep other flushed value', 'keep early flushed value', 'flushall']);
    await storeEntries(checkout, conversation, client, 'early');
    copy(['journal-000001.sider'], dir, outDir);
    await conversation.store(['snapshot 1h', ...furtherWrites('early')]);
    await storeEntries(checkout, conversation, client, 'late');
    await conversation.store(['select late', 'xadd stream-timed * field value']);
    copy(DIRECTORIES['a snapshot and a journal'], dir, outDir);
    await sider('backup', join(outDir, 'backup.sider'), '--url', url);
    const steps = await stepsToRead(conversation, ['early', 'late'], { withTtls: true });
    await client.close();
    await conversation.stop();
    return recordingOf(clock, conversation, steps);
  });

  const answers = await Promise.all([
    ...Object.values(DIRECTORIES).map((names) =>
      inTempDir((dir) => (copy(names, outDir, dir), answersOf(checkout, { dir }, blank))),
    ),
    inTempDir((dir) =>
      answersOf(checkout, { dir }, blank, (url) =>
        sider('restore', join(outDir, 'backup.sider'), '--url', url),
      ),
    ),
  ]);
  const exchanges = answers[0];
  for (const other of answers) {
    const at = other.findIndex((exchange, index) => !isDeepStrictEqual(exchange, exchanges[index]));
    if (at >= 0) throw new Error(`the copies disagree: ${JSON.stringify([exchanges[at], other[at]])}`);
  }
  return { ...blank, exchanges };
}

/** Returns the commands that make a key again. Unlike the result of DUMP, they suit any version of Redis. */
async function commandsToMake(redis: RespClient, key: string): Promise<Answer[][]> {
  const read = (command: string, ...args: (string | number)[]): Promise<Answer[]> =>
    redis.ask([command, key, ...args]) as Promise<Answer[]>;
  const makers: Record<string, () => Promise<Answer[][]>> = {
    string: async () => [['set', key, await read('get')]],
    list: async () => [['rpush', key, ...(await read('lrange', 0, -1))]],
    hash: async () => [['hset', key, ...(await read('hgetall'))]],
    zset: async () => [['zadd', key, ...(await read('zrange', 0, -1, 'withscores')).reverse()]],
    async stream() {
      const items = (await read('xrange', '-', '+')) as [string, string[]][];
      const info = (await redis.ask(['xinfo', 'stream', key])) as Answer[];
      return [
        ['xadd', key, 'maxlen', 0, '0-1', 'field', 'value'],
        ...items.map(([id, words]) => ['xadd', key, id, ...words]),
        ['xsetid', key, info[info.indexOf('last-generated-id') + 1]!],
      ];
    },
  };
  const commands = await makers[(await redis.ask(['type', key])) as string]!();
  const deadlineMs = Number(await redis.ask(['pexpiretime', key]));
  // An earlier deadline is by Redis's own clock, and would have passed by the time that a test runs.
  return deadlineMs < START_MS ? commands : [...commands, ['pexpireat', key, deadlineMs]];
}

/** Uses the prefix `sider` of the Redis on that port. `commands` make the node's keys again. */
export async function recordRedis(
  checkout: Checkout,
  port: number,
): Promise<Recording & { commands: Answer[][] }> {
  const [options, clock] = [{ engine: `redis://127.0.0.1:${port}` }, new StoppedClock()];
  const [conversation, otherNode] = [0, 1].map(() => conversationWith(checkout, options, clock));
  const client = checkout.createClient((await conversation!.server()).url);
  const scope = 'a/{shop}';
  await storeEntries(checkout, conversation!, client, scope);
  // Redis would hold these as it holds the small ones.
  await conversation!.store([`select ${scope}`, 'del list-large hash-large stream-large']);

  // A lock with a line of waiters, whose node is gone by the time that the keys are read.
  await conversation!.store([`lock.acquire ${scope} awaited 1 1s`]);
  const waiter = new RespClient((await otherNode!.server()).respPort!);
  void waiter.ask(`lock.acquire ${scope} awaited 2 1m 1 1h`);
  await sleep(ARRIVAL_MS);

  const redis = new RespClient(port);
  const commands: Answer[][] = [];
  for (const key of ((await redis.ask('keys sider/*')) as string[]).sort())
    commands.push(...(await commandsToMake(redis, key)));
  const steps = await stepsToRead(conversation!, [scope], { withTtls: false });
  const inLine = [
    '#pass 1500',
    `lock.acquire ${scope} awaited 3 1m`,
    '#pass 5000',
    `lock.acquire ${scope} awaited 3 1m`,
  ];
  const blank = recordingOf(clock, conversation!, steps.toSpliced(steps.indexOf('#restart'), 0, ...inLine));
  waiter.close();
  await client.close();
  await Promise.all([conversation!.stop(), otherNode!.stop()]);

  for (const command of [['flushall'], ...commands]) await redis.ask(command as string[]);
  redis.close();
  return { ...blank, commands, exchanges: await answersOf(checkout, options, blank) };
}
