// A client written from spec/protocol.md alone. It shares no code with the product, so each checks the other.
import { once } from 'node:events';
import { connect } from 'node:net';
import { crc32 } from 'node:zlib';
import { onTestFinished } from 'vitest';

export const TYPE = {
  CLEAR: 20,
  GET: 21,
  KEEP: 22,
  COUNT: 23,
  RATE: 24,
  CLEAR_SCOPE: 25,
  TOTAL: 26,
  RATES: 27,
  HELLO: 28,
  CANCEL: 29,
  QUEUE: 30,
  DEQUEUE: 31,
  PING: 32,
};

const unsigned = (size) => (value) => {
  const bytes = Buffer.alloc(8);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)));
  return bytes.subarray(0, size);
};
export const [u8, u16, u32, i64] = [1, 2, 4, 8].map(unsigned);
const join = (parts) => Buffer.concat(parts.map((part) => Buffer.from(part)));
export const short = (data) => join([u16(Buffer.byteLength(data)), data]);
export const long = (data) => join([u32(Buffer.byteLength(data)), data]);

export function frame(version, type, ...parts) {
  const content = join(parts);
  const rest = join([u16(version), u16(type), u32(content.length), content]);
  return join([u32(crc32(rest)), rest]);
}

export const v1 = (type, scope, key, ...rest) =>
  frame(1, type, u16(Buffer.byteLength(scope)), u16(Buffer.byteLength(key)), scope, key, ...rest);

export const v2 = (type, id, scope, key, ...rest) =>
  frame(2, type, u32(id), short(scope), short(key), ...rest);

/** Returns `ok`, `nil`, `{ bytes }` as Latin-1, a number, an array, `{ code, message }` or `{ push }`. */
export function decode(type, content) {
  let at = 0;
  const take = (size) => content.subarray(at, (at += size));
  const sized = () => take(take(4).readUInt32LE());
  const items = () => Array.from({ length: take(4).readUInt32LE() }, () => value(take(1)[0]));
  const value = (tag) =>
    ({
      1: () => 'ok',
      2: () => 'nil',
      3: () => ({ bytes: sized().toString('latin1') }),
      4: () => Number(take(8).readBigInt64LE()),
      5: items,
      6: () => ({ code: sized().toString(), message: sized().toString() }),
      7: () => ({ push: items() }),
    })[tag]();
  return value(type);
}

export class Wire {
  #chunks = [];
  #length = 0;
  #isOver = false;
  #wake = () => {};

  static async open(port) {
    const socket = connect({ host: '127.0.0.1', port, noDelay: true });
    onTestFinished(() => void socket.destroy());
    await once(socket, 'connect');
    return new Wire(socket);
  }

  constructor(socket) {
    this.socket = socket;
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      this.#chunks.push(chunk);
      this.#length += chunk.length;
      this.#wake();
    });
    socket.on('close', () => {
      this.#isOver = true;
      this.#wake();
    });
  }

  send(...frames) {
    this.socket.write(join(frames));
    return this;
  }

  async read(length) {
    await this.#until(() => this.#length >= length);
    if (this.#length < length)
      throw new Error(`the connection closed with ${this.#length} of ${length} bytes`);
    const all = this.#chunks.length === 1 ? this.#chunks[0] : Buffer.concat(this.#chunks);
    this.#chunks = [all.subarray(length)];
    this.#length -= length;
    return all.subarray(0, length);
  }

  /** Reads up to the next CRLF, and returns the text without it. */
  async line() {
    const end = () => {
      if (this.#chunks.length !== 1) this.#chunks = [Buffer.concat(this.#chunks)];
      return this.#chunks[0].indexOf('\r\n');
    };
    await this.#until(() => end() >= 0);
    return (await this.read(end() < 0 ? Infinity : end() + 2)).toString('latin1').slice(0, -2);
  }

  /** Sends a version 1 request and takes whatever comes first as its reply, as the PHP client does. */
  async ask1(request) {
    this.send(request);
    await this.#until(() => this.#length > 0);
    return (await this.read(this.#length)).toString('latin1');
  }

  /** Reads the next version 2 frame, as `[id, value]`. */
  async reply() {
    const header = await this.read(12);
    const content = await this.read(header.readUInt32LE(8));
    if (header.readUInt16LE(4) !== 2) throw new Error('a reply is not of version 2');
    if (header.readUInt32LE(0) !== crc32(content, crc32(header.subarray(4))))
      throw new Error('a reply is damaged');
    return [content.readUInt32LE(0), decode(header.readUInt16LE(6), content.subarray(4))];
  }

  async ask2(request) {
    return (await this.send(request).reply())[1];
  }

  /** Waits for the server to close the connection, and returns the unread bytes as Latin-1. */
  async rest() {
    await this.#until(() => false);
    return (await this.read(this.#length)).toString('latin1');
  }

  async #until(condition) {
    while (!condition() && !this.#isOver) await new Promise((resolve) => (this.#wake = resolve));
  }
}
