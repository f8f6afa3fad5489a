import { connect, type Socket } from 'node:net';
import { ReplyParser } from '../../protocol/redis/resp/reply-parser.js';
import { type Item, SimpleString } from '../../protocol/wire/items.js';

/** A reply as JSON can hold it. Bytes are Latin-1 text. */
export type Answer = null | boolean | number | string | Answer[] | { [name: string]: Answer };

function answerOf(item: Item): Answer {
  if (Array.isArray(item)) return (item as Item[]).map(answerOf);
  if (Buffer.isBuffer(item)) return item.toString('latin1');
  if (item instanceof SimpleString) return item.text;
  if (item instanceof Error) return { error: item.message };
  if (typeof item === 'bigint') return `${item}`;
  return typeof item === 'number' || item === true ? item : null;
}

export function errorIn(answer: Answer): string | undefined {
  return (answer as { error?: string } | null)?.error;
}

/** A connection to a RESP port on loopback, whether Sider's or Redis's. */
export class RespClient {
  readonly #socket: Socket;
  readonly #pending: ((answer: Answer) => void)[] = [];

  constructor(port: number) {
    const parser = new ReplyParser((reply) => this.#pending.shift()?.(answerOf(reply)));
    this.#socket = connect({ host: '127.0.0.1', port, noDelay: true })
      .on('data', (chunk: Buffer) => parser.push(chunk))
      .on('error', () => {})
      .on('close', () => this.#pending.splice(0).forEach((settle) => settle({ error: 'closed' })));
  }

  /** A line is split at its spaces. */
  ask(command: string | readonly (string | number)[]): Promise<Answer> {
    if (this.#socket.destroyed) return Promise.resolve({ error: 'closed' });
    const words = typeof command === 'string' ? command.split(' ') : command.map(String);
    const items = words.map((word) => `$${word.length}\r\n${word}\r\n`);
    this.#socket.write(`*${words.length}\r\n${items.join('')}`, 'latin1');
    return new Promise((resolve) => this.#pending.push(resolve));
  }

  close(): void {
    this.#socket.destroy();
  }
}
