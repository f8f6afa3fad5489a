// A command is an array of bulk strings, or a line of words as a person types them:
//
//   *2 CRLF $3 CRLF GET CRLF $1 CRLF k CRLF        GET k LF
import { NO_BYTES } from '../../wire/bytes.js';
import { Request, type Upcoming } from '../../wire/request.js';
import { MAX_WORDS } from '../envelope.js';
import { protocolError, type RedisError } from '../errors.js';
import { inlineWords } from './inline.js';
import { Lookahead } from './lookahead.js';

const [STAR, DOLLAR, CR, LF, ZERO] = [0x2a, 0x24, 0x0d, 0x0a, 0x30];
const MAX_INLINE_BYTES = 64 * 1024;
const MAX_COUNT_DIGITS = 10;
const SMALLEST_CARRY_BYTES = 1024;
const UNFINISHED = -1;
/** Its range in the request. */
const WORD_BYTES = 16;

/**
 * Finds the commands in a stream of chunks. One that lies within a chunk is read in place; one that spans chunks is
 * gathered in a buffer that grows with what has arrived, and is read on from where it stopped.
 */
export class CommandSplitter {
  /** The command that `next` found, with its name in slot 0, valid until the following `next`. */
  readonly request = new Request();
  /** Its length as it was sent. */
  size = 0;
  maxWordBytes = 0;
  maxCommandBytes = 0;
  readonly #lookahead = new Lookahead();
  #bytes = NO_BYTES;
  #end = 0;
  /** Where the command that is being read starts, and where its next word does. */
  #start = 0;
  #at = 0;
  /** How many words it has, which is 0 until its header is read, and how many are read. */
  #count = 0;
  #read = 0;

  get unreadBytes(): number {
    return this.#end - this.#start;
  }

  get bufferedBytes(): number {
    return this.#bytes.length + WORD_BYTES * this.#read;
  }

  /** The commands that `next` has yet to come to. */
  upcoming(scope: Buffer): Upcoming {
    return this.#lookahead.reset(this.#bytes, this.#start, this.#end, scope);
  }

  /** Keeps the chunk until it has all been read. */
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

  /** Moves to the next command; false if it has not all arrived. Throws if the stream cannot be trusted. */
  next(): boolean {
    while (this.#count === 0) {
      this.#start = this.#at;
      if (this.#at === this.#end) return this.#rest();
      if (this.#bytes[this.#at] !== STAR) {
        const words = this.#inline();
        if (words === UNFINISHED) return false;
        if (words > 0) return true;
        continue;
      }
      const count = this.#number(this.#at + 1, MAX_WORDS, 'invalid multibulk length');
      if (count === UNFINISHED) return false;
      this.#count = count;
    }
    return this.#words();
  }

  #words(): boolean {
    const { request } = this;
    const bytes = this.#bytes;
    for (; this.#read < this.#count; this.#read++) {
      const wordAt = this.#at;
      if (wordAt === this.#end) return false;
      if (bytes[wordAt] !== DOLLAR)
        throw protocolError(`expected '$', got '${String.fromCharCode(bytes[wordAt]!)}'`);
      const length = this.#number(wordAt + 1, Infinity, 'invalid bulk length');
      if (length === UNFINISHED) return false;
      const end = this.#at + length;
      if (length > this.maxWordBytes || end - this.#start > this.maxCommandBytes) throw this.#tooLong(length);
      if (end + 2 > this.#end) {
        this.#at = wordAt;
        return false;
      }
      if (bytes[end] !== CR || bytes[end + 1] !== LF)
        throw protocolError('a bulk string is longer than its length');
      request.setRange(this.#read, this.#at, end);
      this.#at = end + 2;
    }
    return this.#accept(bytes, this.#count);
  }

  /** Reads digits and their CRLF, and steps past them if they are all there. */
  #number(first: number, max: number, complaint: string): number {
    const bytes = this.#bytes;
    let value = 0;
    let at = first;
    for (; at < this.#end && bytes[at] !== CR; at++) {
      const digit = bytes[at]! - ZERO;
      if (digit < 0 || digit > 9 || at - first === MAX_COUNT_DIGITS) throw protocolError(complaint);
      value = value * 10 + digit;
    }
    if (at + 1 >= this.#end) return UNFINISHED;
    if (at === first || bytes[at + 1] !== LF || value > max) throw protocolError(complaint);
    this.#at = at + 2;
    return value;
  }

  /** Gives the number of words. */
  #inline(): number {
    const longest = Math.min(MAX_INLINE_BYTES, this.maxCommandBytes);
    const head = this.#bytes.subarray(this.#at, Math.min(this.#end, this.#at + longest));
    const length = head.indexOf(LF);
    if (length === -1 && head.length === longest) throw protocolError('too big inline request');
    if (length === -1) return UNFINISHED;
    const words = inlineWords(head.toString('latin1', 0, length));
    this.#at += length + 1;
    let at = 0;
    for (const [slot, word] of words.entries()) this.request.setRange(slot, at, (at += word.length));
    this.#accept(Buffer.from(words.join(''), 'latin1'), words.length);
    return words.length;
  }

  #accept(bytes: Buffer, count: number): true {
    this.request.bytes = bytes;
    this.request.fieldCount = count;
    this.size = this.#at - this.#start;
    this.#start = this.#at;
    this.#count = this.#read = 0;
    return true;
  }

  #rest(): false {
    this.#bytes = NO_BYTES;
    this.#start = this.#at = this.#end = 0;
    this.request.release();
    this.upcoming(NO_BYTES);
    return false;
  }

  #grow(needed: number): void {
    const { request } = this;
    const shift = this.#start;
    const grown = Buffer.allocUnsafeSlow(Math.max(2 * this.unreadBytes, needed, SMALLEST_CARRY_BYTES));
    this.#end = this.#bytes.copy(grown, 0, shift, this.#end);
    this.#bytes = request.bytes = grown;
    this.#start = 0;
    this.#at -= shift;
    if (shift > 0)
      for (let slot = 0; slot < this.#read; slot++)
        request.setRange(slot, request.start(slot) - shift, request.end(slot) - shift);
  }

  #tooLong(length: number): RedisError {
    return protocolError(
      length > this.maxWordBytes
        ? `invalid bulk length: ${length} bytes is over the limit of ${this.maxWordBytes}`
        : `a command is over the limit of ${this.maxCommandBytes} bytes`,
    );
  }
}
