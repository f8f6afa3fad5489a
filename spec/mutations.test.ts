// Sound inputs are damaged at random and given to each parser, which must take them or refuse them by name, and soon.
// `make soak` runs a million for each. SEED picks others.
import { connect } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseEndpoint, urlsIn } from '../clients/typescript/src/transport/endpoint.js';
import { durationMs, parseDuration } from '../protocol/duration.js';
import { SiderError } from '../protocol/errors.js';
import { textAt } from '../protocol/redis/args.js';
import { unwrapRequest } from '../protocol/redis/envelope.js';
import { checkArity } from '../protocol/redis/errors.js';
import { CommandSplitter } from '../protocol/redis/resp/command-splitter.js';
import { ReplyParser } from '../protocol/redis/resp/reply-parser.js';
import { redisCommandNamed } from '../protocol/redis/table.js';
import { readView } from '../protocol/rules/breaker/view.js';
import { parseQuotas } from '../protocol/rules/limit/quota.js';
import { NO_BYTES } from '../protocol/wire/bytes.js';
import { FrameSplitter } from '../protocol/wire/frame-splitter.js';
import { FrameWriter } from '../protocol/wire/frame-writer.js';
import { writeItem } from '../protocol/wire/items.js';
import { readRequest } from '../protocol/wire/read-request.js';
import { readV1Request } from '../protocol/wire/read-v1-request.js';
import { readItems, readReply } from '../protocol/wire/replies.js';
import { Request } from '../protocol/wire/request.js';
import { DEFAULT_SIZE_BOUNDS } from '../protocol/wire/size-bounds.js';
import { parseRedisUrl } from '../server/cluster/redis/url.js';
import { CANCELLED } from '../server/commands/connection.js';
import { SIDER_COMMANDS } from '../server/doors/resp/sider-commands.js';
import { EmbeddedEngine } from '../server/embedded/embedded-engine.js';
import { NULL_SESSION } from '../server/engine/session.js';
import { fileHeader, StorageError, writeRecordHeader } from '../server/journal/format.js';
import { Replayer } from '../server/journal/replayer.js';
import { EventLog } from '../server/engine/event-log.js';
import { Overrides } from '../server/engine/overrides.js';
import { Keyspace } from '../server/keyspace/keyspace.js';
import { fail, OPTIONS, repeat } from './support/breakers.js';
import { filesIn } from './support/disk.js';
import { durable } from './support/durable.js';
import { storeEveryType, storeJobs, storeLeases } from './support/every-type.js';
import { times } from './support/fleet.js';
import { ManualClock } from './support/manual-clock.js';
import { tcpServer } from './support/proxy.js';
import { seededRandom } from './support/random.js';
import { commandSequence } from './support/redis-commands.js';
import { encode } from './support/resp.js';
import { clientOf, turn } from './support/sandbox.js';
import { frame, short, TYPE, u32, u8, v1 } from './support/wire.js';

const SEED = fc.readConfigureGlobal().seed;
const COUNT = Number(process.env.MUTATIONS ?? 5000);
const TELLING = [0, 1, 0x7f, 0x80, 0xff, ...Buffer.from('\r\n*$-9:/%@"\\')];

function mutate(sound, below) {
  let bytes = Buffer.from(sound);
  for (let left = 1 + below(3); left > 0; left--) {
    const at = below(bytes.length + 1);
    const [head, tail] = [bytes.subarray(0, at), bytes.subarray(at)];
    const byte = below(2) ? below(256) : TELLING[below(TELLING.length)];
    const kind = below(10);
    if (kind < 5) tail.fill(byte, 0, Math.min(kind === 0 ? 8 : 1, tail.length));
    else if (kind < 7)
      bytes = Buffer.concat([head, Buffer.alloc(1 + below(kind === 5 ? 1 : 20), byte), tail]);
    else if (kind === 7) bytes = Buffer.concat([head, tail.subarray(1 + below(8))]);
    else bytes = kind === 8 ? head : Buffer.concat([head, bytes.subarray(below(bytes.length + 1))]);
  }
  return bytes;
}

/** An engine with no doors, whose bugs are thrown and not logged. */
async function bareEngine() {
  const [clock, faults] = [new ManualClock(), []];
  const log = { info: () => {}, error: (_, { stack }) => faults.push(stack) };
  const sizeBounds = { ...DEFAULT_SIZE_BOUNDS, maxValueSize: 2 ** 16 };
  const engine = new EmbeddedEngine({
    sizeBounds,
    memory: { maxBytes: 2 ** 24, maxHeapBytes: 2 ** 23 },
    eviction: 'lru',
    clients: { rows: () => [] },
    clock,
    log,
  });
  await engine.open();
  const session = new Proxy(NULL_SESSION, {
    get: (target, name) => (name === 'item' ? (_, item) => writeItem(new FrameWriter(), item) : target[name]),
  });
  return (request) => {
    request.checkSizes(sizeBounds);
    clock.jump(7);
    engine.readClock();
    engine.execute(request, session);
    engine.endSession(session, CANCELLED, () => {});
    if (faults.length > 0) throw new Error(faults[0]);
  };
}

/** What a client and a server said to each other, and what that stored. */
async function recording() {
  const box = await durable();
  const [requests, replies] = [[], []];
  const proxy = await tcpServer((near) => {
    const far = connect(box.server.port, '127.0.0.1');
    near
      .on('data', (chunk) => requests.push(chunk))
      .pipe(far)
      .on('data', (chunk) => replies.push(chunk))
      .pipe(near);
  });
  const sider = clientOf(proxy.url);
  await storeEveryType(sider, 'shop');
  await storeLeases(sider, 'shop');
  await storeJobs(sider, 'shop', box.clock);
  const limiter = sider.scope('shop').limiter('api', { limit: 5, per: '1m' });
  await sider.scope('shop').takeAll(['a', 'b'].map((key) => ({ limiter, key })));
  await repeat(5, fail, sider.scope('shop').breaker('payments', OPTIONS));
  await sider
    .scope('shop')
    .batch((tx) => [tx.count('n'), tx.hash('hash').getAll(), tx.count('keep').catch(() => {})])
    .catch(() => {});
  await sider.close();
  const [journal] = Object.values(filesIn(box.dir));
  await box.snapshot();
  const framesIn = (chunks) => piecesOf(Buffer.concat(chunks), 0, (rest) => 12 + rest.readUInt32LE(8));
  const recordsIn = (file) => piecesOf(file, 16, (rest) => 12 + rest.readUInt32LE(0));
  return {
    requests: framesIn(requests),
    replies: framesIn(replies),
    journal: recordsIn(journal),
    snapshot: recordsIn(filesIn(box.dir)['snapshot-000002.sider']),
  };
}

function piecesOf(bytes, start, sizeOf) {
  const pieces = [];
  for (let at = start; at < bytes.length;)
    pieces.push(bytes.subarray(at, (at += sizeOf(bytes.subarray(at)))));
  return pieces;
}

/** Most get a checksum that fits, or they would never pass it. */
function eachFrame(bytes, below, take) {
  const splitter = new FrameSplitter(2 ** 20);
  splitter.push(
    bytes.length >= 12 && below(8) > 0
      ? frame(bytes.readUInt16LE(4), bytes.readUInt16LE(6), bytes.subarray(12))
      : bytes,
  );
  while (splitter.next()) take(splitter);
}

async function playing(kind) {
  const records = (await recording())[kind];
  const run = await bareEngine();
  let stage;
  return [
    records,
    (bytes, below) => {
      if (stage === undefined || below(200) === 0)
        (stage = {
          keyspace: new Keyspace(),
          eventLog: new EventLog(),
          overrides: new Overrides(),
          nowMs: 0,
          lastToken: 0,
          replay: run,
        }).keyspace.memory.setLimits({
          maxBytes: 2 ** 24,
          maxHeapBytes: 2 ** 24,
        });
      if (bytes.length >= 12 && below(8) > 0) writeRecordHeader(bytes);
      const player = new Replayer(kind, kind, stage);
      player.push(Buffer.concat([fileHeader(kind), bytes]));
      player.finish();
    },
  ];
}

const asText =
  (parse, ...sounds) =>
  () => [sounds, (bytes) => parse(bytes.toString())];

/** Each gives sound inputs, and what takes a damaged one. */
const PARSERS = {
  async 'frames to the server'() {
    const [{ requests }, run, request] = [await recording(), await bareEngine(), new Request()];
    const old = [
      v1(TYPE.KEEP, 's', 'k', u32(5), short('v')),
      v1(TYPE.RATE, 's', 'r', u8(1), u8(2), u32(5)),
      v1(TYPE.GET, 's', 'r', u8(1)),
    ];
    return [
      [...requests, ...old],
      (bytes, below) =>
        eachFrame(bytes, below, ({ version, type, content }) => {
          (version === 1 ? readV1Request : readRequest)(type, content, request);
          unwrapRequest(request);
          run(request);
        }),
    ];
  },
  async 'frames to the client'() {
    return [
      (await recording()).replies,
      (bytes, below) =>
        eachFrame(bytes, below, ({ type, content }) => {
          content.uint32('id');
          readView(type === 7 ? readItems(content)[3] : readReply(type, content));
        }),
    ];
  },
  async 'RESP commands'() {
    const [run, own] = [await bareEngine(), new Request()];
    const lines = [
      'LIMIT s k 5 1m BURST 2 COST 1',
      'breaker.ask s b window 5s',
      'cl.throttle u 5 5 60 1',
      'scan 0 match "[a-\\x41]*" count 5',
      "rate s 'r' 1 ok 1.5s",
    ];
    const sounds = [
      ...fc.sample(commandSequence, 30).flat().map(encode),
      ...lines.flatMap((line) => times(40, (n) => (n % 2 ? encode(line) : `${line}\r\n`))),
    ];
    return [
      sounds,
      (bytes) => {
        const splitter = Object.assign(new CommandSplitter(), {
          maxArgBytes: 2 ** 16,
          maxCommandBytes: 2 ** 16,
        });
        const { request } = splitter;
        splitter.push(bytes);
        for (const coming = splitter.upcoming(NO_BYTES); coming.next(););
        while (splitter.next()) {
          const name = textAt(request, 0).toLowerCase();
          const command = redisCommandNamed(name);
          if (command === undefined && !SIDER_COMMANDS.has(name)) continue;
          if (command === undefined) SIDER_COMMANDS.get(name)(request, own, 1);
          else
            checkArity((request.setCommand(command, request.fieldCount), request.setRange(0, 0, 0), request));
          if (!(command ?? own.command).redis?.isConnectionCommand)
            run(command === undefined ? own : request);
        }
      },
    ];
  },
  'RESP replies': () => [
    [
      '+OK\r\n:-5\r\n',
      '*3\r\n$1\r\na\r\n*-1\r\n%1\r\n_\r\n-ERR x\r\n',
      '>2\r\n$0\r\n\r\n:9223372036854775807\r\n',
    ],
    (bytes) => new ReplyParser(() => {}).push(bytes),
  ],
  journals: () => playing('journal'),
  snapshots: () => playing('snapshot'),
  durations: asText(
    (text) => [parseDuration('d', text, 's'), durationMs('d', text)],
    '500ms',
    '1.5h',
    '4294967295s',
    '7',
  ),
  quotas: asText(parseQuotas, '100/1m', '10/1s:burst=20,500/1h:sliding'),
  URLs: asText(
    (text) => urlsIn(text).map(parseEndpoint),
    'siders://:p%40ss@[::1]:7963,sider://b',
    'unix:///run/s.sock',
    'host:1',
  ),
  'Redis URLs': asText((text) => parseRedisUrl('url', text), 'rediss://me:p%40ss@[::1]:6379,b/2'),
};

test.for(Object.keys(PARSERS))('%s', { timeout: 60_000 + COUNT }, async (name) => {
  const [sounds, parse] = await PARSERS[name]();
  const below = seededRandom(SEED);
  const heldBytes = () => process.memoryUsage().rss;
  const before = heldBytes();
  let refusals = 0;
  for (let count = 0; count < COUNT; count++) {
    const bytes = mutate(sounds[below(sounds.length)], below);
    try {
      parse(bytes, below);
    } catch (error) {
      const isNamed =
        error instanceof SiderError ||
        (error instanceof StorageError && !/\n|Cannot read|not a function/.test(error.message));
      if (!isNamed)
        throw new Error(`SEED=${SEED}, input ${count}: ${bytes.toString('hex')}`, { cause: error });
      refusals++;
    }
    if (count % 1000 === 0) await turn();
  }
  expect([refusals > 0 && refusals < COUNT, heldBytes() - before < 2 ** 29], `SEED=${SEED}`).toEqual([
    true,
    true,
  ]);
});
