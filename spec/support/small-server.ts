// A server in a process of its own, with a small V8 heap that a test can measure.
import { once } from 'node:events';
import { connect } from 'node:net';
import { onTestFinished } from 'vitest';
import { times } from './fleet.js';
import { serve } from './processes.js';
import { encode, redisServer, Resp } from './resp.js';
import { clientOf } from './sandbox.js';
import { frame, long, short, u32, Wire } from './wire.js';

export const ENGINES = ['embedded', 'node'];
const [REDIS_CALL, BATCH] = [60, 61];

const REPORT_HEAP = `process.on('SIGUSR2',()=>{gc();gc();console.log('heap',process.memoryUsage().heapUsed)})`;

export async function smallServer(context, engine, heapMib, flags = []) {
  const redis = engine === 'node' ? await redisServer(context) : undefined;
  const preload = `data:text/javascript,${encodeURIComponent(REPORT_HEAP)}`;
  const server = await serve(
    ['--port', '0', ...(redis ? ['--engine', `redis://127.0.0.1:${redis.port}`] : []), ...flags],
    { env: { NODE_OPTIONS: `--max-old-space-size=${heapMib} --expose-gc --import=${preload}` } },
  );
  const { respPort, dashboard } = JSON.parse(/.*"listening".*/.exec(server.stdout)[0]);
  return Object.assign(server, {
    respPort,
    dashboard,
    resp: () => Resp.open(respPort),
    wire: () => Wire.open(server.port),
    /** Resolves to the heap that is in use after a full garbage collection. */
    async realHeap() {
      server.stdout = '';
      server.child.kill('SIGUSR2');
      await server.prints(/heap \d+\n/);
      return Number(/heap (\d+)/.exec(server.stdout)[1]);
    },
  });
}

export async function infoOf(sider) {
  const items = await sider.send('info');
  return Object.fromEntries(times(items.length / 2, (n) => [String(items[2 * n]), items[2 * n + 1]]));
}

/** Makes counters until the data's share of the heap is full. */
export async function fillHeap({ url }) {
  const sider = clientOf(url);
  for (let made = 0; ; made += 2000) {
    const counts = await Promise.allSettled(
      times(2000, (n) => sider.send('count', 'full', `${made + n}`, 1)),
    );
    if (counts.some(({ status }) => status === 'rejected')) return;
  }
}

/** Opens connections a hundred at a time, which the listening socket's backlog can take. */
export async function openMany(count, open) {
  const opened = [];
  while (opened.length < count)
    opened.push(
      ...(await Promise.all(times(Math.min(100, count - opened.length), (n) => open(opened.length + n)))),
    );
  return opened;
}

/** A Redis command in the empty scope, as a frame of Sider's own protocol. */
export function redisFrame(words, id = 1) {
  const bytes = Buffer.alloc(words.reduce((sum, word) => sum + 4 + `${word}`.length, 0));
  let at = 0;
  for (const word of words)
    at += 4 + bytes.write(`${word}`, bytes.writeUInt32LE(`${word}`.length, at), 'latin1');
  return frame(2, REDIS_CALL, u32(id), short(''), long(bytes));
}

export const batchFrame = (frames) => frame(2, BATCH, u32(1), long(Buffer.concat(frames)));

const END = 'end of the replies';

/** Sends RESP commands on a new connection, and resolves to all their replies as one text. */
export async function rawReplies(port, ...commands) {
  const socket = connect({ host: '127.0.0.1', port }).on('error', () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket, 'connect');
  socket.write(Buffer.concat([...commands, 'reset', ['echo', END]].map(encode)));
  const chunks = [];
  let tail = '';
  for await (const chunk of socket.setEncoding('latin1')) {
    chunks.push(chunk);
    if ((tail = (tail + chunk).slice(-100)).includes(END))
      return chunks.join('').replace(/\+RESET\r\n.*$/s, '');
  }
  throw new Error(`the connection closed after ${JSON.stringify(tail)}`);
}
