// Checks JSON without parsing it. Parsing a megabyte can take thirty of the heap, and the server never needs the value.
import { isUtf8 } from 'node:buffer';

export const MAX_JSON_DEPTH = 1000;

const code = (char: string): number => char.charCodeAt(0);
const [QUOTE, BACKSLASH, COMMA, COLON] = [code('"'), code('\\'), code(','), code(':')];
const [MINUS, PLUS, POINT, ZERO, NINE] = [code('-'), code('+'), code('.'), code('0'), code('9')];
const [OPEN_LIST, OPEN_OBJECT] = [code('['), code('{')];
/** In ASCII, each closing bracket is this far after its opening one. */
const TO_CLOSING = 2;
const WORDS = ['true', 'false', 'null'].map((word) => Buffer.from(word));
const ESCAPE = /^(["\\/bfnrt]|u[\da-fA-F]{4})/;
const SHORT_ESCAPES = new Set(Buffer.from('"\\/bfnrt'));
const END = -1;

/** Each method moves past what it names, and returns false at the first byte that does not belong there. */
class JsonScanner {
  at = 0;
  isAscii = true;
  readonly #bytes: Buffer;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  document(): boolean {
    return this.#value(0) && this.#afterSpace() === END;
  }

  #peek(): number {
    return this.at < this.#bytes.length ? this.#bytes[this.at]! : END;
  }

  #afterSpace(): number {
    for (; ; this.at++) {
      const byte = this.#peek();
      if (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09) return byte;
    }
  }

  #skip(byte: number): boolean {
    if (this.#peek() !== byte) return false;
    this.at++;
    return true;
  }

  #token(byte: number): boolean {
    this.#afterSpace();
    return this.#skip(byte);
  }

  #value(depth: number): boolean {
    const first = this.#afterSpace();
    if (first === QUOTE) return this.#string();
    if (first === OPEN_LIST || first === OPEN_OBJECT)
      return depth < MAX_JSON_DEPTH && this.#items(first, depth + 1);
    if (first <= NINE) return this.#number();
    return WORDS.find((word) => word[0] === first)?.every((byte) => this.#skip(byte)) ?? false;
  }

  #items(opening: number, depth: number): boolean {
    this.at++;
    if (this.#token(opening + TO_CLOSING)) return true;
    do {
      if (opening === OPEN_OBJECT && !(this.#string() && this.#token(COLON))) return false;
      if (!this.#value(depth)) return false;
    } while (this.#token(COMMA));
    return this.#skip(opening + TO_CLOSING);
  }

  #string(): boolean {
    if (!this.#token(QUOTE)) return false;
    const bytes = this.#bytes;
    for (let { at } = this; at < bytes.length; at++) {
      const byte = bytes[at]!;
      if (byte > BACKSLASH) {
        if (byte >= 0x80) this.isAscii = false;
      } else if (byte === QUOTE || byte < 0x20) {
        this.at = at;
        return this.#skip(QUOTE);
      } else if (byte === BACKSLASH) {
        this.at = at++;
        if (!SHORT_ESCAPES.has(bytes[at]!) && !ESCAPE.test(bytes.toString('latin1', at, at + 5)))
          return false;
      }
    }
    this.at = bytes.length;
    return false;
  }

  #number(): boolean {
    this.#skip(MINUS);
    if (!this.#skip(ZERO) && !this.#digits()) return false;
    if (this.#skip(POINT) && !this.#digits()) return false;
    if (!this.#skip(code('e')) && !this.#skip(code('E'))) return true;
    if (!this.#skip(PLUS)) this.#skip(MINUS);
    return this.#digits();
  }

  #digits(): boolean {
    const start = this.at;
    while (this.#peek() >= ZERO && this.#peek() <= NINE) this.at++;
    return this.at > start;
  }
}

/** Returns what is wrong with the bytes as JSON, or undefined if nothing is. */
export function jsonFault(bytes: Buffer): string | undefined {
  const scanner = new JsonScanner(bytes);
  if (scanner.document()) return scanner.isAscii || isUtf8(bytes) ? undefined : 'it is not UTF-8';
  if (scanner.at === bytes.length) return bytes.length === 0 ? 'it is empty' : 'it ends too soon';
  const isBracket = bytes[scanner.at] === OPEN_LIST || bytes[scanner.at] === OPEN_OBJECT;
  const orDeep = isBracket && scanner.at >= MAX_JSON_DEPTH ? `, or nested over ${MAX_JSON_DEPTH} deep` : '';
  return `byte ${scanner.at + 1} is unexpected${orDeep}`;
}
