import { NO_BYTES, sameBytes } from './bytes.js';
import { PING } from './commands.js';
import type { Command } from './declaration.js';
import { SiderError } from './errors.js';
import { NO_ID } from './frame.js';
import type { Limits } from './limits.js';
import { quote } from './quote.js';

/** Where an entry lives: a scope and a key, as ranges of one buffer. */
export interface Address {
  readonly bytes: Buffer;
  readonly scopeStart: number;
  readonly scopeEnd: number;
  readonly keyStart: number;
  readonly keyEnd: number;
}

export const SCOPE_SLOT = 0;
export const KEY_SLOT = 1;

/**
 * A decoded request, whose fields are found by the slots of its command's declaration. Scopes, keys and
 * values stay where they arrived, as ranges of `bytes`. A door decodes every request into the same object,
 * so whoever keeps one must `copy` it.
 */
export class Request implements Address {
  command: Command = PING;
  id = NO_ID;
  bytes = NO_BYTES;
  /** How many of the command's fields were given. */
  fieldCount = 0;
  #starts: number[] = [];
  #ends: number[] = [];
  #numbers: number[] = [];
  #labels: string[] = [];

  get scopeStart(): number {
    return this.#starts[SCOPE_SLOT]!;
  }

  get scopeEnd(): number {
    return this.#ends[SCOPE_SLOT]!;
  }

  get keyStart(): number {
    return this.#starts[KEY_SLOT]!;
  }

  get keyEnd(): number {
    return this.#ends[KEY_SLOT]!;
  }

  /** The length of its scope, key and value. */
  get dataBytes(): number {
    const { fields } = this.command;
    let bytes = 0;
    for (let slot = 0; slot < this.fieldCount; slot++) {
      const { kind } = fields[slot]!;
      if (kind === 'scope' || kind === 'key' || kind === 'value')
        bytes += this.#ends[slot]! - this.#starts[slot]!;
    }
    return bytes;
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

  /** A view of a scope, key or value, valid as long as the request is. */
  range(slot: number): Buffer {
    return this.bytes.subarray(this.start(slot), this.end(slot));
  }

  number(slot: number): number {
    return slot < this.fieldCount ? this.#numbers[slot]! : 0;
  }

  /** A label's bytes as Latin-1, one character each. */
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

  /** A request that owns its bytes. */
  copy(): Request {
    const copy = new Request();
    copy.command = this.command;
    copy.id = this.id;
    copy.fieldCount = this.fieldCount;
    copy.#numbers = [...this.#numbers];
    copy.#labels = [...this.#labels];
    const parts: Buffer[] = [];
    let length = 0;
    for (const [slot, { kind }] of this.command.fields.entries()) {
      if (!this.has(slot) || !(kind in SIZE_LIMITS)) continue;
      const part = this.range(slot);
      parts.push(part);
      copy.setRange(slot, length, (length += part.length));
    }
    copy.bytes = Buffer.concat(parts);
    return copy;
  }

  checkSizes(limits: Limits): void {
    for (const [slot, { name, kind }] of this.command.fields.entries()) {
      if (!this.has(slot) || !(kind in SIZE_LIMITS)) continue;
      const size = this.end(slot) - this.start(slot);
      const limit = limits[SIZE_LIMITS[kind as keyof typeof SIZE_LIMITS]];
      if (size <= limit) continue;
      throw new SiderError(
        'TOO_LARGE',
        `the ${name} is ${size} bytes, over the server's limit of ${limit} (--max-${kind}-size)`,
      );
    }
  }
}

/** The kinds of field that are ranges of bytes, each with the limit on its size. */
const SIZE_LIMITS = { scope: 'maxScopeSize', key: 'maxKeySize', value: 'maxValueSize' } as const;

/** Views of an address's scope and key. */
export function namesOf({ bytes, scopeStart, scopeEnd, keyStart, keyEnd }: Address): [Buffer, Buffer] {
  return [bytes.subarray(scopeStart, scopeEnd), bytes.subarray(keyStart, keyEnd)];
}

export function inSameScope(a: Address, b: Address): boolean {
  const isAsLong = a.scopeEnd - a.scopeStart === b.scopeEnd - b.scopeStart;
  return isAsLong && sameBytes(a.bytes, a.scopeStart, a.scopeEnd, b.bytes, b.scopeStart);
}

/** An address that owns its bytes. */
export function addressFrom(scope: Uint8Array, key: Uint8Array): Address {
  const bytes = Buffer.concat([scope, key]);
  return { bytes, scopeStart: 0, scopeEnd: scope.length, keyStart: scope.length, keyEnd: bytes.length };
}

export function copyAddress(address: Address): Address {
  return addressFrom(...namesOf(address));
}

/** A string that differs for every address, as the key of a `Map`. */
export function idOf({ bytes, scopeStart, scopeEnd, keyStart, keyEnd }: Address): string {
  const scope = bytes.toString('latin1', scopeStart, scopeEnd);
  return `${scope.length}:${scope}${bytes.toString('latin1', keyStart, keyEnd)}`;
}

/** An entry's name for a message: `"logins" in scope "shop"`. */
export function describeAddress(address: Address): string {
  const [scope, key] = namesOf(address);
  return `${quote(key)} in scope ${quote(scope)}`;
}
