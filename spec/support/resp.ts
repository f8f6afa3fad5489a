// A RESP client written from Redis's own description of the protocol. It shares no code with the product.
import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { freePorts } from '../../scripts/free-ports.js';
import { tempDir } from './disk.js';
import { needs, start } from './processes.js';
import { Wire } from './wire.js';

const textOf = (word) => (Buffer.isBuffer(word) ? word.toString('latin1') : String(word));

/** A line is split at its spaces. */
export function encode(command) {
  const words = (typeof command === 'string' ? command.split(' ') : command).map(textOf);
  const items = words.map((word) => `$${word.length}\r\n${word}\r\n`);
  return Buffer.from(`*${words.length}\r\n${items.join('')}`, 'latin1');
}

export class Resp extends Wire {
  static async open(port) {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return new Resp(socket);
  }

  /** Simple strings and errors keep their mark, the three nils are `null`, `'*nil'` and `'_'`, and maps and pushes are tagged. */
  async reply() {
    const line = await this.line();
    const [mark, rest] = [line[0], line.slice(1)];
    if ('+-_'.includes(mark)) return line;
    if (mark === ':') return Number.isSafeInteger(Number(rest)) ? Number(rest) : BigInt(rest);
    if (rest === '-1') return mark === '$' ? null : '*nil';
    if (mark === '$') return (await this.read(Number(rest) + 2)).toString('latin1').slice(0, -2);
    const items = [];
    while (items.length < Number(rest) * (mark === '%' ? 2 : 1)) items.push(await this.reply());
    return mark === '*' ? items : { [{ '%': 'map', '>': 'push' }[mark]]: items };
  }

  ask(command) {
    return this.send(encode(command)).reply();
  }

  /** Sends them in one write. */
  async askAll(...commands) {
    this.send(...commands.map(encode));
    const replies = [];
    while (replies.length < commands.length) replies.push(await this.reply());
    return replies;
  }
}

/** A real Redis with no persistence, for the length of one test. */
export async function redisServer(context, flags = [], port = undefined) {
  needs(context, 'redis-server', 'redis-server');
  for (;;) {
    const chosen = port ?? (await freePorts(1))[0];
    const redis = start('redis-server', [
      '--bind',
      '127.0.0.1',
      '--port',
      `${chosen}`,
      '--save',
      '',
      '--dir',
      tempDir(),
      ...flags,
    ]);
    await redis.prints(/Ready to accept|Address already in use/);
    if (redis.stdout.includes('Ready')) return Object.assign(redis, { port: chosen });
  }
}

/** Resolves when the server holds this many waiting commands and subscriptions. */
export function waiting(sider, count) {
  return expect
    .poll(async () => (await sider.send('clients')).reduce((sum, row) => sum + row[6], 0))
    .toBe(count);
}
