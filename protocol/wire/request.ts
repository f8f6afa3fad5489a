import type { Command } from '../commands/declaration.js';
import { BATCH, LIMIT_TAKE_ALL, PING } from '../commands/index.js';
import { SiderError } from '../errors.js';
import { quote } from '../quote.js';
import { copyBytes, NO_BYTES, sameBytes } from './bytes.js';
import { NO_ID } from './frame.js';
import type { SizeBounds } from './size-bounds.js';

/** Where an entry lives: a scope and a key, as ranges of bytes. */
export interface Address {
  readonly scopeBytes: Buffer;
  /** The buffer that holds the key. */
  readonly bytes: Buffer;
  readonly scopeStart: number;
  readonly scopeEnd: number;
  readonly keyStart: number;
  readonly keyEnd: number;
}

/** Iterates over the addresses of requests that have not run yet. They may be wrong, so use them only to prefetch. */
export interface UpcomingKeys extends Address {
  /** Moves to the next address. Returns false after the last. */
  next(): boolean;
}

export const SCOPE_SLOT = 0;
export const KEY_SLOT = 1;

/** Each connection has a request, so each keeps room for only this many fields between two uses. */
const MAX_RETAINED_SLOTS = 32;
const NO_PARTS: readonly Request[] = [];

/**
 * A decoded request. A field is read by its slot, which is its position in the command's declaration. Scopes,
 * keys and values are not copied: they are ranges of `bytes`. A door decodes every request into the same
 * object, so code that keeps a request must `copy` it.
 */
export class Request implements Address {
  command: Command = PING;
  id = NO_ID;
  bytes = NO_BYTES;
  /** How many of the command's fields were given. */
  fieldCount = 0;
  /**
   * The buffer that holds the scope, if `bytes` does not. A RESP connection selects its scope once for many
   * requests.
   */
  connectionScope: Buffer | undefined = undefined;
  /** The commands of a batch, or the takes of LIMIT TAKE ALL. */
  parts: readonly Request[] = NO_PARTS;
  /** The slot of the key that `keyStart` and `keyEnd` refer to. A Redis command may have several keys. */
  #keySlot = KEY_SLOT;
  #starts: number[];
  #ends: number[];
  readonly #numbers: number[];
  readonly #labels: string[];

  /** `copy` passes the request whose fields this one starts with. */
  constructor(from?: Request) {
    this.#starts = from === undefined ? [] : from.#starts.slice(0, from.fieldCount);
    this.#ends = from === undefined ? [] : from.#ends.slice(0, from.fieldCount);
    this.#numbers = from === undefined ? [] : from.#numbers.slice();
    this.#labels = from === undefined ? [] : from.#labels.slice();
  }

  get scopeBytes(): Buffer {
    return this.connectionScope ?? this.bytes;
  }

  get scopeStart(): number {
    return this.#starts[SCOPE_SLOT]!;
  }

  get scopeEnd(): number {
    return this.#ends[SCOPE_SLOT]!;
  }

  get keyStart(): number {
    return this.#starts[this.#keySlot]!;
  }

  get keyEnd(): number {
    return this.#ends[this.#keySlot]!;
  }

  /** The total length of its scope, keys and values. */
  get dataBytes(): number {
    let bytes = 0;
    for (let slot = 0; slot < this.fieldCount; slot++)
      if (this.isRange(slot)) bytes += this.#ends[slot]! - this.#starts[slot]!;
    return bytes;
  }

  /**
   * The slot of the last key. Keys start at `KEY_SLOT` and are `keyStep` apart. With no keys, it is below
   * `KEY_SLOT`.
   */
  get lastKeySlot(): number {
    const { redis } = this.command;
    if (redis === undefined) return this.command.hasKey ? KEY_SLOT : 0;
    return redis.lastKey < 0 ? Math.max(this.fieldCount + redis.lastKey, 0) : redis.lastKey;
  }

  get keySlot(): number {
    return this.#keySlot;
  }

  get keyStep(): number {
    return this.command.redis?.keyStep ?? 1;
  }

  /** Selects the key in that slot, so that the request serves as that key's `Address`. */
  at(keySlot: number): this {
    this.#keySlot = keySlot;
    return this;
  }

  /** Sets the command of a newly decoded request, and selects its first key. */
  setCommand(command: Command, fieldCount: number): void {
    this.command = command;
    this.fieldCount = fieldCount;
    this.#keySlot = KEY_SLOT;
  }

  /** Drops the request's references to its input, so that the garbage collector can free it. */
  release(): void {
    this.bytes = NO_BYTES;
    this.parts = NO_PARTS;
    if (this.#starts.length > MAX_RETAINED_SLOTS) [this.#starts, this.#ends] = [[], []];
  }

  isRange(slot: number): boolean {
    if (this.command.redis !== undefined) return true;
    const { kind } = this.command.fields[slot]!;
    return kind === 'scope' || kind === 'key' || kind === 'value';
  }

  has(slot: number): boolean {
    return slot < this.fieldCount;
  }

  start(slot: number): number {
    return this.#starts[slot]!;
  }

  end(slot: number): number {
    return this.#ends[slot]!;
  }

  /** Returns a view of a scope, key or value. It is valid as long as the request is. */
  range(slot: number): Buffer {
    return (slot === SCOPE_SLOT ? this.scopeBytes : this.bytes).subarray(this.start(slot), this.end(slot));
  }

  number(slot: number): number {
    return slot < this.fieldCount ? this.#numbers[slot]! : 0;
  }

  /** Returns a label as Latin-1 text, which has one character for each byte. */
  label(slot: number): string {
    return this.#labels[slot]!;
  }

  setRange(slot: number, start: number, end: number): void {
    this.#starts[slot] = start;
    this.#ends[slot] = end;
  }

  setNumber(slot: number, value: number): void {
    this.#numbers[slot] = value;
  }

  setLabel(slot: number, label: string): void {
    this.#labels[slot] = label;
  }

  /** Returns a copy that owns its bytes. */
  copy(): Request {
    const copy = new Request(this);
    copy.command = this.command;
    copy.id = this.id;
    copy.fieldCount = this.fieldCount;
    if (this.#hasParts) copy.parts = this.parts.map((part) => part.copy());
    copy.bytes = Buffer.allocUnsafe(this.dataBytes);
    for (let slot = 0, at = 0; slot < this.fieldCount; slot++) {
      if (!this.isRange(slot)) continue;
      const [start, end] = [this.#starts[slot]!, this.#ends[slot]!];
      copyBytes(slot === SCOPE_SLOT ? this.scopeBytes : this.bytes, start, end, copy.bytes, at);
      copy.setRange(slot, at, (at += end - start));
    }
    return copy;
  }

  checkSizes(sizeBounds: SizeBounds): void {
    if (this.#hasParts) return this.parts.forEach((part) => part.checkSizes(sizeBounds));
    for (let slot = 0; slot < this.fieldCount; slot++) {
      if (!this.isRange(slot)) continue;
      const kind = this.#kindOf(slot);
      const size = this.end(slot) - this.start(slot);
      const limit = sizeBounds[BOUND_BY_KIND[kind]];
      if (size <= limit) continue;
      const name = this.command.fields[slot]?.name ?? kind;
      throw new SiderError(
        'TOO_LARGE',
        `the ${name} is ${size} bytes, over the server's limit of ${limit} (--max-${kind}-size)`,
      );
    }
  }

  get #hasParts(): boolean {
    return this.command === BATCH || this.command === LIMIT_TAKE_ALL;
  }

  #kindOf(slot: number): keyof typeof BOUND_BY_KIND {
    const { redis, fields } = this.command;
    if (redis === undefined) return fields[slot]!.kind as keyof typeof BOUND_BY_KIND;
    if (slot === SCOPE_SLOT) return 'scope';
    return slot <= this.lastKeySlot && (slot - KEY_SLOT) % this.keyStep === 0 ? 'key' : 'value';
  }
}

/** The kinds of field that are ranges of bytes, each with the limit on its size. */
const BOUND_BY_KIND = { scope: 'maxScopeSize', key: 'maxKeySize', value: 'maxValueSize' } as const;

/** Returns views of an address's scope and key. */
export function scopeAndKeyOf({
  scopeBytes,
  bytes,
  scopeStart,
  scopeEnd,
  keyStart,
  keyEnd,
}: Address): [Buffer, Buffer] {
  return [scopeBytes.subarray(scopeStart, scopeEnd), bytes.subarray(keyStart, keyEnd)];
}

export function inSameScope(a: Address, b: Address): boolean {
  const isAsLong = a.scopeEnd - a.scopeStart === b.scopeEnd - b.scopeStart;
  return isAsLong && sameBytes(a.scopeBytes, a.scopeStart, a.scopeEnd, b.scopeBytes, b.scopeStart);
}

/** Returns an address that owns its bytes. */
export function addressFrom(scope: Uint8Array, key: Uint8Array): Address {
  const bytes = Buffer.concat([scope, key]);
  return {
    scopeBytes: bytes,
    bytes,
    scopeStart: 0,
    scopeEnd: scope.length,
    keyStart: scope.length,
    keyEnd: bytes.length,
  };
}

export function copyAddress(address: Address): Address {
  return addressFrom(...scopeAndKeyOf(address));
}

/** Returns a string that is unique to the address, for use as the key of a `Map`. */
export function idOf({ scopeBytes, bytes, scopeStart, scopeEnd, keyStart, keyEnd }: Address): string {
  const scope = scopeBytes.toString('latin1', scopeStart, scopeEnd);
  return `${scope.length}:${scope}${bytes.toString('latin1', keyStart, keyEnd)}`;
}

/** Describes an entry for a message: `"logins" in scope "shop"`. */
export function describeAddress(address: Address): string {
  const [scope, key] = scopeAndKeyOf(address);
  return `${quote(key)} in scope ${quote(scope)}`;
}

/**
 * Builds a request whose fields are all ranges of bytes. For a Redis command, pass the scope and then the
 * arguments.
 */
export function requestFor(command: Command, ...ranges: readonly Uint8Array[]): Request {
  const request = new Request();
  request.setCommand(command, ranges.length);
  request.bytes = Buffer.concat(ranges);
  let at = 0;
  for (const [slot, { length }] of ranges.entries()) request.setRange(slot, at, (at += length));
  return request;
}
