// An entry's key in Redis is `prefix/scope/key`, held as a string with one character for each byte. A prefix has
// no slash, and a scope is percent-encoded, except for letters, digits and `_.-`. So no two entries share a key,
// no two prefixes overlap, and only braces in the key itself can act as a hash tag. A node's internal keys are
// `prefix/#name`.
import { badArgument } from '../../../protocol/errors.js';
import { describeValue } from '../../../protocol/quote.js';
import { copyBytes, latin1At, NO_BYTES, sameBytes } from '../../../protocol/wire/bytes.js';
import { type Address, addressFrom, inSameScope } from '../../../protocol/wire/request.js';

export function parsePrefix(name: string, given: unknown): string {
  if (typeof given === 'string' && /^[\w.:-]{1,100}$/.test(given)) return given;
  throw badArgument(`${name} must be 1 to 100 letters, digits and _.:- but is ${describeValue(given)}`);
}

const escapeByte = (char: string): string => `%${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
const unescapeByte = (_: string, hex: string): string => String.fromCharCode(parseInt(hex, 16));

export class KeyNames {
  /** What every key starts with. */
  readonly root: string;
  /** The last scope's prefix is cached, because consecutive requests tend to use the same scope. */
  #last: { scope: Address; prefix: string } | undefined = undefined;

  /** The last key is cached, so that a hot entry reuses one string, which V8 hashes only once. */
  #lastKey = '';
  /** The same as bytes, and the prefix that they start with. A key that is joined as text would be flattened later. */
  #keyBytes = Buffer.alloc(256);
  #keyPrefix = '';

  constructor(prefix: string) {
    this.root = `${prefix}/`;
  }

  internalKey(name: string): string {
    return `${this.root}#${name}`;
  }

  /** Returns the prefix of all the keys in a scope. */
  scopePrefix(address: Address): string {
    if (this.#last === undefined || !inSameScope(address, this.#last.scope)) {
      const scope = Buffer.from(address.scopeBytes.subarray(address.scopeStart, address.scopeEnd));
      this.#last = {
        scope: addressFrom(scope, NO_BYTES),
        prefix: `${this.root}${scope.toString('latin1').replace(/[^\w.-]/g, escapeByte)}/`,
      };
    }
    return this.#last.prefix;
  }

  keyOf(address: Address): string {
    const prefix = this.scopePrefix(address);
    const { bytes, keyStart, keyEnd } = address;
    const length = prefix.length + keyEnd - keyStart;
    if (prefix !== this.#keyPrefix || length > this.#keyBytes.length) {
      if (length > this.#keyBytes.length) this.#keyBytes = Buffer.alloc(2 * length);
      this.#keyBytes.write((this.#keyPrefix = prefix), 'latin1');
    } else if (
      length === this.#lastKey.length &&
      sameBytes(bytes, keyStart, keyEnd, this.#keyBytes, prefix.length)
    ) {
      return this.#lastKey;
    }
    copyBytes(bytes, keyStart, keyEnd, this.#keyBytes, prefix.length);
    return (this.#lastKey = latin1At(this.#keyBytes, 0, length));
  }

  /** The inverse of `keyOf`. Returns undefined for an internal key, or a key with another prefix. */
  addressOf(key: string): Address | undefined {
    const slash = key.indexOf('/', this.root.length);
    if (slash === -1 || !key.startsWith(this.root)) return undefined;
    const scope = key.slice(this.root.length, slash).replace(/%([\da-f]{2})/g, unescapeByte);
    return addressFrom(Buffer.from(scope, 'latin1'), Buffer.from(key.slice(slash + 1), 'latin1'));
  }
}
