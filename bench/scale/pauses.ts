// Fills one server with ten times the usual data of every type, and measures how long others wait meanwhile, and then
// during each command. The journal is on.
import { setTimeout as sleep } from 'node:timers/promises';
import { redisCli } from '../../scripts/redis-cluster.js';
import { figure, printTable, SCALE, verdict } from '../report.js';
import { Server, type ServerKind, storageOf } from '../servers.js';
import { VALUE } from '../workloads.js';
import { checkSamples, redisSamples, SIDER_SAMPLES } from './command-samples.js';
import { type LongestWait, PingWaits } from './ping-waits.js';
import { keyAt, sendAll, sendPipelined } from './pipeline.js';

const WAIT_TARGET_MS = 50;
const [KEYS, FIELDS, ITEMS, OBJECTS, BREAKERS] = [1e7, 5e6, 1e7, 1e6, 2e4].map((count) =>
  Math.ceil(count * SCALE),
) as [number, number, number, number, number];

/** Each takes a snapshot only when it is asked to. */
const FLAGS: Record<ServerKind, string[]> = {
  sider: ['--snapshot-after', '100GiB'],
  redis: ['--auto-aof-rewrite-percentage', '0'],
};

/** Returns the longest wait of each phase, by its label. */
async function measure(kind: ServerKind): Promise<Map<string, LongestWait>> {
  const server = await Server.start(kind, storageOf('everysec'), FLAGS[kind]);
  const { respPort } = server;
  const pinger = await PingWaits.start(server);
  const waits = new Map<string, LongestWait>();
  const phase = async (label: string, work: () => Promise<unknown>): Promise<void> =>
    void waits.set(label, await pinger.during(work));
  const send = (count: number, commandAt: (index: number) => string, lines?: number): Promise<number> =>
    sendPipelined(respPort, (index) => index < count && commandAt(index), lines);
  const add = (
    count: number,
    what: string,
    commandAt: (index: number) => string,
    lines?: number,
  ): Promise<void> => phase(`adding ${figure(count)} ${what}`, () => send(count, commandAt, lines));

  await add(FIELDS, 'fields to one hash', (index) => `hset hash ${keyAt(index)} ${VALUE}`);
  await add(ITEMS, 'values to one list', () => `rpush list ${VALUE}`);
  await add(ITEMS, 'items to one stream', (index) => `xadd stream ${index + 1}-1 f ${VALUE}`, 2);
  await add(KEYS, 'keys', (index) => `set ${keyAt(index)} ${VALUE}`);
  if (kind === 'sider') {
    await add(ITEMS, 'jobs to one queue', () => `jobs.add big mail "${VALUE}" 0 0  1`, 2);
    await phase('10,000 leases of jobs ending at once', async () => {
      await sendAll(
        respPort,
        Array.from({ length: 10 }, () => 'jobs.take big mail 1000 1s'),
      );
      await sleep(1000);
      await sendAll(
        respPort,
        Array.from({ length: 10 }, () => 'jobs.counts big mail'),
      );
    });
    await add(OBJECTS, 'counters', (index) => `count big ${keyAt(index)} 1 1h`);
    await add(OBJECTS, 'held locks', (index) => `lock.acquire locks ${keyAt(index)} 1 1h`, 3);
    await add(BREAKERS, 'breakers', (index) => `breaker.ask breakers ${keyAt(index)}`, 7);
    const scopes = Array.from({ length: 20 }, (_, index) => `small${index}`);
    await phase('clearing 20 scopes of one key', () =>
      sendAll(
        respPort,
        scopes.flatMap((scope) => [`keep ${scope} k v`, `clear-scope ${scope}`]),
      ),
    );
  }
  await phase('a snapshot, while the hash, the list and the stream change', async () => {
    let isSaving = true;
    const saved = (kind === 'sider' ? sendAll(respPort, ['save']) : rewriteLog(respPort)).finally(
      () => (isSaving = false),
    );
    for (let index = 0; isSaving; index++, await sleep(1))
      await sendAll(respPort, [`hset hash ${keyAt(index)} x`, 'rpush list x', 'xadd stream * f x']);
    await saved;
  });
  const samples = [...redisSamples(ITEMS), ...(kind === 'sider' ? SIDER_SAMPLES : [])];
  const byCommand: [name: string, wait: LongestWait][] = [];
  for (const sample of samples)
    byCommand.push([
      sample.split(' ')[0]!.toUpperCase(),
      await pinger.during(() => sendAll(respPort, [sample])),
    ]);
  waits.set('XDEL of 1,000 ids in the middle of the stream', new Map(byCommand).get('XDEL')!);
  const [slowest, wait] = byCommand.sort((a, b) => b[1].waitMs - a[1].waitMs)[0]!;
  console.log(`the slowest of ${samples.length} commands on ${kind} is ${slowest}`);
  waits.set('the slowest of all the commands that are not linear', wait);
  await phase('removing the fields of the hash', () => send(FIELDS, (index) => `hdel hash ${keyAt(index)}`));
  await pinger.stop();
  await server.stop();
  return waits;
}

/** Redis's counterpart of a snapshot that replaces the journal. */
async function rewriteLog(port: number): Promise<void> {
  await sendAll(port, ['bgrewriteaof']);
  while ((await redisCli(port, 'info', 'persistence')).includes('aof_rewrite_in_progress:1'))
    await sleep(100);
}

export async function pauses(): Promise<void> {
  checkSamples();
  const [ours, theirs] = [await measure('sider'), await measure('redis')];
  printTable(
    'The longest wait of a ping, ms',
    ['during', 'Sider', 'its CPU time', 'Redis', 'target'],
    [...ours].map(([label, { waitMs, cpuMs }]) => [
      label,
      figure(waitMs, 1),
      figure(cpuMs, 1),
      theirs.has(label) ? figure(theirs.get(label)!.waitMs, 1) : '',
      verdict(waitMs, 'at most', WAIT_TARGET_MS),
    ]),
  );
}
