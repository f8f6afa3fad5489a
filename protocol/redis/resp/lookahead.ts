import { NO_BYTES, sameBytes } from '../../wire/bytes.js';
import type { UpcomingKeys } from '../../wire/request.js';

const [STAR, CR, ZERO] = [0x2a, 0x0d, 0x30];

/**
 * Skims complete commands for the first argument after the name, which is usually a key. It validates nothing,
 * and stops at anything unexpected.
 */
export class Lookahead implements UpcomingKeys {
  scopeBytes = NO_BYTES;
  bytes = NO_BYTES;
  readonly scopeStart = 0;
  scopeEnd = 0;
  keyStart = 0;
  keyEnd = 0;
  #at = 0;
  #end = 0;

  reset(bytes: Buffer, start: number, end: number, scope: Buffer): this {
    this.bytes = bytes;
    this.#at = start;
    this.#end = end;
    this.scopeBytes = scope;
    this.scopeEnd = scope.length;
    this.keyStart = this.keyEnd = 0;
    return this;
  }

  /** It also stops at a key that repeats the previous one, because that entry is already in the CPU cache. */
  next(): boolean {
    const { bytes, keyStart, keyEnd } = this;
    if (this.#at >= this.#end || bytes[this.#at] !== STAR) return false;
    const count = this.#number();
    for (let arg = 0; arg < count && this.#at < this.#end; arg++) {
      const length = this.#number();
      if (arg === 1) [this.keyStart, this.keyEnd] = [this.#at, this.#at + length];
      this.#at += length + 2;
    }
    if (this.#at > this.#end) return false;
    return (
      keyEnd - keyStart !== this.keyEnd - this.keyStart ||
      !sameBytes(bytes, keyStart, keyEnd, bytes, this.keyStart)
    );
  }

  #number(): number {
    const { bytes } = this;
    let value = 0;
    let at = this.#at + 1;
    for (; at < this.#end && bytes[at] !== CR; at++) value = (value * 10 + bytes[at]! - ZERO) & 0xfffffff;
    this.#at = at + 2;
    return value;
  }
}
