// A command is an array of bulk strings, or a line of words as a person types them:
//
//   *2 CRLF $3 CRLF GET CRLF $1 CRLF k CRLF        GET k LF
import { NO_BYTES } from '../../wire/bytes.js';
import { Request, type UpcomingKeys } from '../../wire/request.js';
import { parseInt64 } from '../args.js';
import { MAX_ARGS } from '../envelope.js';
import { protocolError, RedisError } from '../errors.js';
import { splitInline } from './inline.js';
import { Lookahead } from './lookahead.js';

const [STAR, DOLLAR, CR, LF, ZERO, MINUS] = [0x2a, 0x24, 0x0d, 0x0a, 0x30, 0x2d];
const MAX_INLINE_BYTES = 64 * 1024;
const MAX_COUNT_DIGITS = 10;
const MIN_BUFFER_BYTES = 1024;
const INCOMPLETE = -1;
const MAX_INT32 = 2 ** 31 - 1;
const MAX_INT64_CHARS = 20;
/** Only this many arguments are noted as they arrive, so that an unfinished command takes little of the heap. */
const NOTED_ARGS = 32;
/** Redis's own bounds on a command from a client that has not authenticated. */
const [UNAUTHENTICATED_ARGS, UNAUTHENTICATED_ARG_BYTES] = [10, 16_384];

/** A protocol error for a command that is well formed, but longer than this server takes. */
export class OverLimit extends RedisError {
  constructor(detail: string) {
    super('BAD_LENGTH', protocolError(detail).line);
  }
}

/**
 * Finds the commands in a stream of chunks. A command that lies within one chunk is read in place. A command
 * that spans chunks is collected in a buffer that grows as bytes arrive, and parsing resumes where it stopped.
 */
export class CommandSplitter {
  /** The command that `next` found, with its name in slot 0. It is valid until `next` is called again. */
  readonly request = new Request();
  /** The length of that command on the wire, in bytes. */
  size = 0;
  maxArgBytes = 0;
  maxCommandBytes = 0;
  /** A command with more words is read to its end, but `request` gets only the first few. */
  maxWords = MAX_ARGS;
  hasTooManyWords = false;
  isAuthenticated = true;
  readonly #lookahead = new Lookahead();
  #bytes = NO_BYTES;
  #end = 0;
  /** The offsets of the command that is being read, and of its next argument. */
  #start = 0;
  #at = 0;
  /** How many arguments that command has (0 until its header is read), and how many have been read. */
  #argCount = 0;
  #argsRead = 0;
  /** Whether the last command had more than `NOTED_ARGS` arguments. */
  #wasLong = false;

  get unreadBytes(): number {
    return this.#end - this.#start;
  }

  get bufferedBytes(): number {
    return this.#bytes.length;
  }

  /** Returns the keys of the buffered commands that `next` has not reached yet, for prefetching. */
  upcoming(scope: Buffer): UpcomingKeys {
    return this.#lookahead.reset(this.#bytes, this.#start, this.#end, scope);
  }

  /** Adds a chunk. The splitter may refer to its memory until all of it has been read. */
  push(chunk: Buffer): void {
    if (this.unreadBytes === 0) {
      this.#bytes = chunk;
      this.#start = this.#at = 0;
      this.#end = chunk.length;
      return;
    }
    if (this.#end + chunk.length > this.#bytes.length) this.#grow(this.unreadBytes + chunk.length);
    this.#end += chunk.copy(this.#bytes, this.#end);
  }

  /** Moves to the next command. Returns false if it has not all arrived. Throws if the stream is malformed. */
  next(): boolean {
    if (this.#wasLong) this.releaseCommand();
    while (this.#argCount === 0) {
      this.#start = this.#at;
      if (this.#at === this.#end) return this.#release();
      if (this.#bytes[this.#at] !== STAR) {
        const args = this.#readInline();
        if (args === INCOMPLETE) return false;
        if (args > 0) return true;
        continue;
      }
      const count = this.#readCount(this.#at + 1);
      if (count === INCOMPLETE) return false;
      if (count > UNAUTHENTICATED_ARGS && !this.isAuthenticated)
        throw protocolError('unauthenticated multibulk length');
      if (count > MAX_ARGS) throw protocolError('invalid multibulk length');
      this.#argCount = count;
    }
    return this.#readArgs();
  }

  /** Lets go of the last command that `next` found, which may have had very many arguments. */
  releaseCommand(): void {
    if (this.#argCount === 0) this.request.release();
    this.#wasLong = false;
  }

  /** Reads the length of an array. As in Redis, a negative one means an empty array. */
  #readCount(first: number): number {
    const message = 'invalid multibulk length';
    if (first === this.#end || this.#bytes[first] !== MINUS)
      return this.#readNumber(first, MAX_INT32, message);
    let end = first;
    for (; end < this.#end && this.#bytes[end] !== CR; end++)
      if (end - first === MAX_INT64_CHARS) throw protocolError(message);
    if (end + 1 >= this.#end) return INCOMPLETE;
    if (this.#bytes[end + 1] !== LF || parseInt64(this.#bytes, first, end) === undefined)
      throw protocolError(message);
    this.#at = end + 2;
    return 0;
  }

  #readArgs(): boolean {
    const { request } = this;
    const bytes = this.#bytes;
    for (; this.#argsRead < this.#argCount; this.#argsRead++) {
      const argAt = this.#at;
      if (argAt === this.#end) return false;
      if (bytes[argAt] !== DOLLAR)
        throw protocolError(`expected '$', got '${String.fromCharCode(bytes[argAt]!)}'`);
      const length = this.#readNumber(argAt + 1, Infinity, 'invalid bulk length');
      if (length === INCOMPLETE) return false;
      const end = this.#at + length;
      if (length > this.maxArgBytes || end - this.#start > this.maxCommandBytes) throw this.#tooLong(length);
      if (end + 2 > this.#end) {
        this.#at = argAt;
        return false;
      }
      if (bytes[end] !== CR || bytes[end + 1] !== LF)
        throw protocolError('a bulk string is longer than its length');
      if (this.#argsRead < NOTED_ARGS) request.setRange(this.#argsRead, this.#at, end);
      this.#at = end + 2;
    }
    if (this.#argCount > NOTED_ARGS && this.#argCount <= this.maxWords) this.#noteOtherArgs();
    return this.#accept(bytes, this.#argCount);
  }

  /** Walks again over the arguments of a whole, valid command that were not noted as they arrived. */
  #noteOtherArgs(): void {
    const { request } = this;
    this.#at = request.end(NOTED_ARGS - 1) + 2;
    for (let slot = NOTED_ARGS; slot < this.#argCount; slot++) {
      const length = this.#readNumber(this.#at + 1, Infinity, 'invalid bulk length');
      request.setRange(slot, this.#at, this.#at + length);
      this.#at += length + 2;
    }
  }

  /** Reads a number and its CRLF, and moves past them. Returns `INCOMPLETE` if they have not all arrived. */
  #readNumber(first: number, max: number, message: string): number {
    const bytes = this.#bytes;
    let value = 0;
    let at = first;
    for (; at < this.#end && bytes[at] !== CR; at++) {
      const digit = bytes[at]! - ZERO;
      if (digit < 0 || digit > 9 || at - first === MAX_COUNT_DIGITS) throw protocolError(message);
      value = value * 10 + digit;
    }
    if (at + 1 >= this.#end) return INCOMPLETE;
    if (at === first || bytes[at + 1] !== LF || value > max) throw protocolError(message);
    this.#at = at + 2;
    return value;
  }

  /** Reads an inline command. Returns its number of arguments, or `INCOMPLETE`. */
  #readInline(): number {
    const longest = Math.min(MAX_INLINE_BYTES, this.maxCommandBytes);
    const head = this.#bytes.subarray(this.#at, Math.min(this.#end, this.#at + longest));
    const length = head.indexOf(LF);
    if (length === -1 && head.length === longest) throw new OverLimit('too big inline request');
    if (length === -1) return INCOMPLETE;
    const args = splitInline(head.toString('latin1', 0, length));
    this.#at += length + 1;
    let at = 0;
    for (const [slot, arg] of args.entries()) this.request.setRange(slot, at, (at += arg.length));
    this.#accept(Buffer.from(args.join(''), 'latin1'), args.length);
    return args.length;
  }

  #accept(bytes: Buffer, count: number): true {
    this.request.bytes = bytes;
    this.#wasLong = count > NOTED_ARGS;
    this.hasTooManyWords = count > this.maxWords;
    this.request.fieldCount = this.hasTooManyWords ? Math.min(count, NOTED_ARGS) : count;
    this.size = this.#at - this.#start;
    this.#start = this.#at;
    this.#argCount = this.#argsRead = 0;
    return true;
  }

  #release(): false {
    this.#bytes = NO_BYTES;
    this.#start = this.#at = this.#end = 0;
    this.request.release();
    this.upcoming(NO_BYTES);
    return false;
  }

  #grow(needed: number): void {
    const { request } = this;
    const shift = this.#start;
    const grown = Buffer.allocUnsafeSlow(Math.max(2 * this.unreadBytes, needed, MIN_BUFFER_BYTES));
    this.#end = this.#bytes.copy(grown, 0, shift, this.#end);
    this.#bytes = request.bytes = grown;
    this.#start = 0;
    this.#at -= shift;
    if (shift > 0)
      for (let slot = 0; slot < Math.min(this.#argsRead, NOTED_ARGS); slot++)
        request.setRange(slot, request.start(slot) - shift, request.end(slot) - shift);
  }

  #tooLong(length: number): RedisError {
    if (length > UNAUTHENTICATED_ARG_BYTES && !this.isAuthenticated)
      return protocolError('unauthenticated bulk length');
    return new OverLimit(
      length > this.maxArgBytes
        ? `invalid bulk length: ${length} bytes is over the limit of ${this.maxArgBytes}`
        : `a command is over the limit of ${this.maxCommandBytes} bytes`,
    );
  }
}
