// Fills an engine with one shape of data after another, and prints what each is charged beside the heap that it really
// takes. It needs a process of its own, with --expose-gc.
import * as commands from '../../protocol/commands/index.js';
import { REDIS } from '../../protocol/redis/table.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { HEADER_BYTES } from '../../protocol/wire/frame.js';
import { readRequest } from '../../protocol/wire/read-request.js';
import { Request, requestFor } from '../../protocol/wire/request.js';
import { writeRequest } from '../../protocol/wire/write-request.js';
import { NULL_SESSION } from '../../server/engine/session.js';
import { Dump } from '../../server/journal/dump.js';
import { Replayer } from '../../server/journal/replayer.js';
import { entryTypes } from '../../server/keyspace/entry-type.js';
import { openBareEngine } from './bare-engine.js';
import { ManualClock } from './manual-clock.js';

const { BREAKER_ASK, BREAKER_JOIN, BREAKER_LEAVE, BREAKER_REPORT, COUNT, KEEP, RATE, QUEUE } = commands;
const { BREAKER_PERMITS, BREAKER_RETRY, JOBS_ADD, SCHEDULE_CLAIM } = commands;
const { LIMIT_LEASE, LIMIT_TAKE, LOCK_ACQUIRE } = commands;
const [ENOUGH_BYTES, ENOUGH_ITEMS] = [300_000, 10_000];
const [SMALL, LARGE, NONE] = [Buffer.alloc(100), Buffer.alloc(17_000), Buffer.alloc(0)];
const ALL_SIZES = [1, 2, 10, 40, 130, 1000, 10_000];

const clock = new ManualClock();
const engine = await openBareEngine(clock);
const [writer, reader, request] = [new FrameWriter(), new FieldReader(), new Request()];
const session = {
  ...NULL_SESSION,
  get client() {
    return { name: Buffer.alloc(200, `${Math.random()}`).toString('latin1'), address: '' };
  },
  error(_, error) {
    throw error;
  },
};

function send(command, ...args) {
  writeRequest(writer, command, 1, args);
  const frame = writer.take();
  reader.reset(frame, HEADER_BYTES, frame.length);
  readRequest(command.type, reader, request);
  engine.readClock();
  engine.execute(request, session);
}

function redis(name, ...words) {
  engine.execute(requestFor(REDIS[name], ...['s', ...words].map((word) => Buffer.from(word))), session);
}

/** A new breaker's epoch is the time of its creation. */
let epoch = 0;

function join(key, minimumCalls) {
  epoch = clock.now();
  send(BREAKER_JOIN, 's', key, 1, 0, 50, minimumCalls, '1d', 1, 1, 10_000, '1d', 10_000, 0, 0, 1);
  send(BREAKER_LEAVE, 's', key);
}

/** For each type and shape: the numbers of items to try, and what adds item `n` to an entry. */
const SHAPES = {
  keep: {
    small: [[1], (key) => send(KEEP, 's', key, SMALL)],
    large: [[1], (key) => send(KEEP, 's', key, LARGE)],
  },
  counter: {
    steps: [ALL_SIZES, (key, n) => send(COUNT, 's', key, 2 ** 33, Math.ceil(1e5 * 1.001 ** n) + n)],
    'among plain values': [
      [100],
      (key, n) => (n === 0 ? send(COUNT, 's', key, 1) : send(KEEP, 's', `${key}.${n}`, NONE)),
    ],
  },
  rater: {
    partitions: [[1, 2, 10, 256], (key, n) => send(RATE, 's', key, 2 ** 33, `${key} ${n}`.padEnd(40), '1d')],
    steps: [ALL_SIZES, (key, n) => send(RATE, 's', key, 1, `${n % 3}`, Math.ceil(1e5 * 1.001 ** n) + n)],
  },
  queue: {
    small: [ALL_SIZES, (key) => send(QUEUE, 's', key, SMALL)],
    large: [[1, 10], (key) => send(QUEUE, 's', key, LARGE)],
  },
  limit: {
    gcra: [[1], (key) => send(LIMIT_TAKE, 's', key, '5/1d')],
    sliding: [ALL_SIZES, (key) => (clock.jump(1), send(LIMIT_TAKE, 's', key, '10000/1d:sliding'))],
    mixed: [[1], (key) => send(LIMIT_TAKE, 's', key, '5/1d:sliding,5/2d,5/3d:fixed')],
    leases: [
      [1, 2, 10, 40],
      (key, n) =>
        send(
          LIMIT_LEASE,
          's',
          key,
          `${1e9 + +key}/1d`,
          2 ** 40 + 2 * n,
          NONE,
          0,
          Buffer.of(1),
          1,
          2,
          500,
          0,
          0,
        ),
    ],
  },
  lock: {
    holders: [ALL_SIZES.slice(0, -1), (key, n) => send(LOCK_ACQUIRE, 's', key, 2 ** 40 + n, '1d', 10_000)],
    'in scopes of their own': [[1], (key) => send(LOCK_ACQUIRE, key, 'k', 2 ** 40, '1d', 1)],
  },
  breaker: {
    clients: [
      ALL_SIZES.slice(0, -1),
      (key, n) => {
        if (n === 0) join(key, 1e9);
        clock.jump(1);
        send(BREAKER_REPORT, 's', key, 2 ** 40 + n, epoch, 1, 1, 1, 0, 0, '1h', '1h', 0);
      },
    ],
    permits: [
      ALL_SIZES.slice(0, -1),
      (key, n) => {
        if (n === 0) join(key, 1e9);
        send(BREAKER_PERMITS, 's', key, 2 ** 40 + n, 1e6, 0, 0, 1);
        send(BREAKER_RETRY, 's', key, 2 ** 40 + n, 1, 20, 1e6);
      },
    ],
    probes: [
      ALL_SIZES.slice(0, -1),
      (key, n) => {
        if (n === 0) join(key, 1);
        if (n === 0) send(BREAKER_REPORT, 's', key, 1, epoch, 0, 1);
        clock.jump(1);
        send(BREAKER_ASK, 's', key, 2 ** 40 + n, '1d');
      },
    ],
  },
  'job queue': {
    small: [ALL_SIZES, (key, n) => send(JOBS_ADD, 's', key, `"${'x'.repeat(100)}"`, 0, n % 101, `${n}`)],
    large: [[1, 10], (key) => send(JOBS_ADD, 's', key, `"${'x'.repeat(40_000)}"`)],
  },
  schedule: {
    waiting: [[1], (key) => send(SCHEDULE_CLAIM, 's', key, 2 ** 40, '1m', '1h')],
  },
  hash: {
    small: [ALL_SIZES, (key, n) => redis('hset', key, `${n}`, SMALL)],
    large: [[1, 40], (key, n) => redis('hset', key, `${n}`, LARGE)],
  },
  stream: {
    small: [ALL_SIZES, (key) => redis('xadd', key, '*', 'field', SMALL)],
    large: [[1, 10], (key) => redis('xadd', key, '*', 'field', LARGE)],
  },
};

function heapBytes() {
  globalThis.gc();
  return process.memoryUsage().heapUsed;
}

/** The heap is measured by what dropping the data frees, so code that was compiled meanwhile does not count. */
function measureAndDrop(name) {
  const [charged, before] = [engine.keyspace.memory.heapBytes, heapBytes()];
  engine.resetKeyspace();
  return { name, charged, real: before - heapBytes() };
}

function snapshot() {
  const [dump, chunks] = [new Dump(engine.keyspace, engine), []];
  for (let more = dump.read(); more !== undefined; more = dump.read()) chunks.push(...more);
  return chunks;
}

function load(chunks) {
  const replayer = new Replayer('snapshot', 'snapshot', engine);
  for (const chunk of chunks) replayer.push(chunk);
}

// Some of what start-up leaves behind outlasts a collection or two.
for (let left = 5; left > 0; left--) measureAndDrop('');
const rows = [];
for (const { name: type } of entryTypes()) {
  if (SHAPES[type] === undefined) throw new Error(`the type ${type} has no shape here`);
  for (const [shape, [sizes, add]] of Object.entries(SHAPES[type])) {
    for (const size of sizes) {
      for (let key = 0; key * size < ENOUGH_ITEMS && engine.keyspace.memory.heapBytes < ENOUGH_BYTES; key++)
        for (let n = 0; n < size; n++) add(`${key}`, n);
      const chunks = snapshot();
      rows.push(measureAndDrop(`${type}, ${shape}, ${size}`));
      load(chunks);
      rows.push(measureAndDrop(`${type}, ${shape}, ${size}, loaded`));
    }
  }
}
console.log(JSON.stringify(rows));
