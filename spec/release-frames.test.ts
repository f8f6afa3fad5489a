// Each release's client sent these frames, and its server gave these replies. Today's server must answer alike.
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { releaseNames, RELEASES_DIR } from '../scripts/releases/checkout.js';
import { PASSWORD } from '../scripts/releases/frames.js';
import { START_MS } from '../scripts/releases/stopped-clock.js';
import { startServer } from '../server/index.js';
import { tempDir } from './support/disk.js';
import { ManualClock } from './support/manual-clock.js';
import { nodeOptions, ON_REDIS } from './support/on-redis.js';
import { decode, Wire } from './support/wire.js';

const REPLY_TIMEOUT_MS = 20_000;

const shapeOf = (value) => (Array.isArray(value) ? value.map(shapeOf) : typeof value);
const byName = (items) =>
  Object.fromEntries(items.flatMap((item, at) => (at % 2 ? [] : [[item.bytes, items[at + 1]]])));
const shapes = (object) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, typeof value]));

/** The lists that two servers need not agree on in full. A list of names and values may gain more of them. */
const COMPARED_PART = {
  hello: (items) => ({
    ...byName(items),
    version: typeof byName(items).version,
    engineId: typeof byName(items).engineId,
  }),
  info: (items) => shapes(byName(items)),
  'breaker show': byName,
  clients: (rows) => shapeOf(rows[0]),
  'backup read': shapeOf,
  // Tokens follow the system's date.
  'lock acquire': ([token, ...rest]) => [typeof token, ...rest],
};

/** An error's message is for people, and may change. So may the cursor of a listing, and what its first page holds. */
function comparable(command, reply, request) {
  if (reply.code !== undefined) return { code: reply.code };
  if (!Array.isArray(reply)) return { reply };
  if (/\0(scan|scopes)/.test(request)) return { reply: reply.map((item) => Array.isArray(item)) };
  return { reply: COMPARED_PART[command]?.(reply) ?? reply };
}

/** Returns the next frame with that id. Pushes, which share an id, keep their order. */
async function replyTo(id, { wire, early }) {
  const timeout = setTimeout(() => wire.socket.destroy(), REPLY_TIMEOUT_MS);
  try {
    while (!early.some((frame) => frame[0] === id)) early.push(await wire.reply());
  } finally {
    clearTimeout(timeout);
  }
  return early.splice(
    early.findIndex((frame) => frame[0] === id),
    1,
  )[0][1];
}

test.for(releaseNames())('the frames that the client of %s sent are answered alike', async (release) => {
  const recordings = JSON.parse(fs.readFileSync(join(RELEASES_DIR, release, 'frames.json')));
  const clock = new ManualClock(START_MS);
  const engine = ON_REDIS ? nodeOptions(clock) : { dir: tempDir() };
  const server = await startServer({ port: 0, logLevel: 'silent', password: PASSWORD, clock, ...engine });
  onTestFinished(() => server.close());

  const connections = [];
  for (const [at, [kind, number, command, hex]] of recordings[ON_REDIS ? 'node' : 'embedded'].entries()) {
    if (kind === 'pass') {
      clock.jump(number);
      continue;
    }
    const connection = (connections[number] ??= {
      wire: await Wire.open(server.port),
      early: [],
      sent: new Map(),
    });
    const frame = Buffer.from(hex, 'hex');
    const id = frame.readUInt32LE(12);
    if (kind === 'request') {
      connection.sent.set(id, frame.toString('latin1'));
      connection.wire.send(frame);
      continue;
    }
    const replies = [await replyTo(id, connection), decode(frame.readUInt16LE(6), frame.subarray(16))];
    const [today, then] = replies.map((reply) => comparable(command, reply, connection.sent.get(id)));
    expect(today, `frame ${at}: ${command}`).toMatchObject(then);
  }
});
