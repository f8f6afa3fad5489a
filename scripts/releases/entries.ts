// What a release stores for its fixtures, and the steps that read it back. A release that adds a type or a write adds
// them here before it is recorded. The steps are saved with their answers, so a change here leaves older fixtures alone.
import { setTimeout as sleep } from 'node:timers/promises';
import type { SiderClient } from '../../clients/typescript/src/index.js';
import type { Checkout } from './checkout.js';
import type { Conversation } from './conversation.js';
import { RespClient } from './resp-client.js';
import { START_MS } from './stopped-clock.js';

/** A command that waits gives no sign that it has arrived, so it gets this long. */
export const ARRIVAL_MS = 300;

/** Each is also the key of the limit that is charged under it. */
const QUOTAS = ['5/1h', '5/1h:burst=9', '5/1h:fixed', '5/1h:sliding', '4/1m,9/1h:sliding,20/1d:fixed'];
const OTHER_QUOTA = '5/1h';
const HOLDER = 42;

/** Three of these are more than one part of a snapshot holds. */
const large = (letter: string): string => letter.repeat(33_000);

/** `@` stands for the scope. */
const inScope = (scope: string, steps: string[]): string[] =>
  [`select @`, ...steps].map((step) => step.replace(' @', ` ${scope}`));

const VALUES = [
  'keep @ keep \x00\xff\r\n',
  'keep @ keep-brief value 1m',
  'keep @ keep-empty ',
  'keep @ \xff/{odd}%#key value',
  'keep @ cleared value',
  'clear @ cleared',
  'set set value',
  'set set-ex value ex 3600',
  'set set-ex other keepttl',
  `set set-pxat value pxat ${START_MS + 90_000}`,
  'setnx setnx value',
  'setex setex 60 value',
  'psetex psetex 3600000 value',
  'getset set other',
  'mset deleted 1 unlinked 2 taken 3 moved 4 moved-nx 5 getex 6',
  'msetnx expire 1 pexpire 2 expireat 3 pexpireat 4',
  'del deleted',
  'unlink unlinked',
  'getdel taken',
  'rename moved renamed',
  'renamenx moved-nx renamed-nx',
  'getex getex px 100000',
  'expire expire 60',
  'pexpire pexpire 60000 nx',
  'persist pexpire',
  `expireat expireat ${Math.floor(START_MS / 1000) + 3600}`,
  `pexpireat pexpireat ${START_MS + 3_600_000}`,
  'append set -and-more',
  'setrange set 2 XY',
  'incr number',
  'incrby number 9007199254740993',
  'decr number',
  'decrby number 3',
  'incrbyfloat fraction 1.25',
];

const COUNTERS = [
  'count @ counter 5',
  'count @ counter-brief 2 1m',
  'count @ counter-mixed 1',
  'count @ counter-mixed 2 1m',
  'count @ counter-mixed 4 1h',
  // With this many deadlines, steps are merged.
  ...Array.from({ length: 300 }, (_, index) => `count @ counter-merged 1 ${20_000 + 211 * index}ms`),
  'rate @ rater 3 ok',
  'rate @ rater-brief 1 ok 1m',
  'rate @ rater-mixed 3 ok',
  'rate @ rater-mixed 2 ok 1h',
  'rate @ rater-mixed 1 failed 1m',
];

const COLLECTIONS = [
  ...['gone', 'first', 'last'].map((value) => `queue @ queue ${value}`),
  'dequeue @ queue',
  'rpush list a b c d e f g h i j k l m b',
  'lpush list z',
  'lpushx list y',
  'rpushx list x',
  'lset list 4 C',
  'linsert list before e E',
  'lrem list 1 b',
  'ltrim list 1 -2',
  'lpop list',
  'rpop list 2',
  'blpop none list 1',
  'brpop list 1',
  'lmove list list-brief left right',
  'rpoplpush list list-brief',
  'blmove list list-brief left left 1',
  'brpoplpush list list-brief 1',
  'expire list-brief 60',
  `rpush list-large ${large('a')} ${large('b')} ${large('c')}`,
  'hset hash a 1 b \xc3\xa9 gone 3',
  'hmset hash c 3',
  'hsetnx hash d 4',
  'hdel hash gone',
  'hincrby hash a 10',
  'hincrbyfloat hash c 0.5',
  'hset hash-brief a 1',
  'expire hash-brief 60',
  `hset hash-large a ${large('a')} b ${large('b')} c ${large('c')}`,
  ...[1, 2, 3, 4].map((id) => `xadd stream 5-${id} field ${id} other value`),
  'xadd stream 5-* field 5',
  'xtrim stream maxlen 4',
  'xdel stream 5-3 5-5',
  'xadd stream-brief 1-1 field value',
  'expire stream-brief 60',
  'xadd stream-emptied 7-7 field value',
  'xdel stream-emptied 7-7',
  ...['a', 'b', 'c'].map((letter, at) => `xadd stream-large 1-${at} field ${large(letter)}`),
  'multi',
  'set in-transaction 1',
  'incr in-transaction',
  'exec',
];

const LIMITS = [
  ...QUOTAS.flatMap((quota) => [
    `limit.take @ ${quota} ${quota} 3`,
    '#pass 7',
    `limit.take @ ${quota} ${quota}`,
  ]),
  ...QUOTAS.map((quota) => `limit.refund @ ${quota} ${quota}`),
  'limit @ limit 5 1h cost 2',
  'cl.throttle throttle 4 5 3600 2',
  'limit.block @ blocked 1h',
  `limit.take @ used-and-blocked ${OTHER_QUOTA} 2`,
  'limit.block @ used-and-blocked 1m',
  `limit.take @ reset ${OTHER_QUOTA}`,
  'limit.reset @ reset',
];

const LOCKS = [
  `lock.acquire @ lock ${HOLDER} 1m`,
  `lock.extend @ lock ${HOLDER} 1h`,
  `lock.acquire @ released ${HOLDER} 1h`,
  `lock.release @ released ${HOLDER}`,
  `lock.acquire @ revoked ${HOLDER} 1h`,
  'clear @ revoked',
  `lock.acquire @ semaphore ${HOLDER} 1h 3`,
  `lock.acquire @ semaphore ${HOLDER + 1} 1m 3`,
];

const call = (breaker: string, options: string, outcome: string): string[] => [
  `breaker.ask @ ${breaker} client 1 window 10m ${options}`,
  `breaker.report @ ${breaker} $ticket ${outcome}`,
];

const BREAKERS = [
  ...['ok', 'slow', 'failed', 'failed'].flatMap((outcome) =>
    call('closed', 'consecutiveFailures 3 slowCallRate 90 slowCallAfter 1s', outcome),
  ),
  ...call('open', 'minimumCalls 1 openFor 1m maxOpenFor 1h', 'failed'),
  ...call('half-open', 'minimumCalls 1 openFor 100ms probes 3 probeLease 1m', 'failed'),
  ...call('open-again', 'minimumCalls 1 openFor 100ms maxOpenFor 1h', 'failed'),
  '#pass 200',
  'breaker.ask @ half-open client 1',
  'breaker.report @ half-open $ticket ok',
  'breaker.ask @ half-open client 2',
  'breaker.ask @ open-again client 1',
  'breaker.report @ open-again $ticket failed',
  'breaker.open @ held-open',
  'breaker.close @ held-closed',
  'breaker.open @ hold-ended',
  'breaker.release @ hold-ended',
];

const CLEARED_SCOPES = [
  'keep other key value',
  'clear-scope other',
  'select other',
  'set key value',
  'flushdb',
];

export const WRITES = [
  ...VALUES,
  ...COUNTERS,
  ...COLLECTIONS,
  ...LIMITS,
  ...BREAKERS,
  ...LOCKS,
  ...CLEARED_SCOPES,
];

/** Stores every type in a scope, with every write. The client must stay connected until the state has been copied. */
export async function storeEntries(
  { commands }: Checkout,
  conversation: Conversation,
  client: SiderClient,
  scope: string,
): Promise<void> {
  await conversation.store(inScope(scope, WRITES));

  // A breaker with clients that have joined: one that batches its successes, has failed, and is open alone.
  const policy = [50, 20, 600_000, 10_000, 10_000, 3, 10_000, 0, 0, 0, 2];
  await client.call(commands.get('breaker join')!, scope, 'joined', 7, 0, ...policy);
  const ticket = (await client.call(commands.get('breaker admit')!, scope, 'joined', 7)) as Buffer[];
  const [epoch, permit] = String(ticket[3]).split('-').map(Number);
  const results = [epoch!, 5, 2, 1, permit!, 0, 60_000, 60_000];
  await client.call(commands.get('breaker report')!, scope, 'joined', 7, ...results);

  // Commands that wait, and are served by a later write.
  const waiter = new RespClient((await conversation.server()).respPort!);
  await waiter.ask(`select ${scope}`);
  for (const wait of [`dequeue ${scope} served 1h`, 'blmove served served-to left right 0']) {
    const served = waiter.ask(wait);
    await sleep(ARRIVAL_MS);
    await conversation.store(inScope(scope, ['rpush served value']));
    await served;
  }
  waiter.close();
}

/** One write to an entry of each type. These follow the snapshot in the journal, and follow the upgrade too. */
export function furtherWrites(scope: string): string[] {
  return inScope(scope, [
    'append keep more',
    'count @ counter-mixed 8 1m',
    'rate @ rater-mixed 1 slow 1h',
    'queue @ queue further',
    'dequeue @ queue',
    'hincrby hash a 1',
    'xadd stream 5-* field further',
    'xadd stream-emptied 7-* field further',
    ...QUOTAS.map((quota) => `limit.take @ ${quota} ${quota}`),
    `lock.extend @ lock ${HOLDER} 90m`,
    `lock.extend @ revoked ${HOLDER} 1h`,
    'breaker.ask @ closed client 1',
    'breaker.report @ closed $ticket failed',
  ]);
}

function readOf(type: string, key: string): string {
  const reads: Record<string, string> = {
    string: `get ${key}`,
    counter: `total @ ${key}`,
    rater: `rates @ ${key}`,
    list: `lrange ${key} 0 -1`,
    hash: `hgetall ${key}`,
    stream: `xrange ${key} - +`,
    limit: `limit.peek @ ${key} ${QUOTAS.includes(key) ? key : OTHER_QUOTA}`,
    lock: `type ${key}`,
    breaker: `breaker.show @ ${key}`,
  };
  if (reads[type] === undefined) throw new Error(`readOf needs a command that reads a ${type}`);
  return reads[type];
}

/**
 * Returns the steps that read every entry of the scopes, write to them, restart the server, and read them again as
 * their deadlines pass. A node's ttls run by Redis's own clock, so they cannot be compared.
 */
export async function stepsToRead(
  conversation: Conversation,
  scopes: string[],
  { withTtls }: { withTtls: boolean },
): Promise<string[]> {
  const [descriptions, reads] = [[], []] as [string[], string[]];
  for (const scope of scopes) {
    const keys = (await conversation.store(inScope(scope, ['keys *'])))[1]![1] as string[];
    if (!Array.isArray(keys)) throw new Error(`${scope} has too many keys to list`);
    const types = (await conversation.store(keys.map((key) => `type ${key}`))).map(
      ([, type]) => type as string,
    );
    const timed = withTtls ? keys : [];
    descriptions.push(
      ...inScope(scope, [
        'keys *',
        ...keys.map((key) => `type ${key}`),
        ...timed.map((key) => `pttl ${key}`),
      ]),
    );
    reads.push(
      ...inScope(
        scope,
        keys.map((key, at) => readOf(types[at]!, key)),
      ),
    );
  }
  const locks = scopes.flatMap((scope) =>
    inScope(scope, [
      'lock.acquire @ lock 7 1m',
      'lock.acquire @ revoked 7 1m',
      'lock.acquire @ semaphore 7 1m 3',
      'lock.acquire @ semaphore 8 1m 3',
      `lock.release @ semaphore ${HOLDER}`,
      'breaker.ask @ half-open client 3',
      'breaker.ask @ half-open client 4',
    ]),
  );
  return [
    ...descriptions,
    ...reads,
    'select other',
    'keys *',
    'breaker.list',
    ...locks,
    ...scopes.flatMap(furtherWrites),
    '#restart',
    '#pass 45000',
    ...reads,
    '#pass 600000',
    ...reads,
    // The leases of these two end at 60 and 90 minutes.
    ...[45, 10, 30].flatMap((minutes) => [
      `#pass ${minutes * 60_000}`,
      ...scopes.flatMap((scope) =>
        ['revoked', 'lock'].map((key) => `lock.acquire ${scope} ${key} ${minutes} 1d`),
      ),
    ]),
  ];
}
