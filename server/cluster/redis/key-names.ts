// An entry's key in Redis is `prefix/scope/key`, with a character for each byte. A prefix has no slash, and in a scope
// all but letters, digits and `_.-` is percent-encoded. So no two entries share a key, no prefix reaches into another's,
// and only braces in the key itself can choose a slot. The node's own keys are `prefix/#name`.
import { badArgument } from '../../../protocol/errors.js';
import { describeValue } from '../../../protocol/quote.js';
import { latin1At, NO_BYTES } from '../../../protocol/wire/bytes.js';
import { equalsBytes } from '../../../protocol/wire/labels.js';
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
  /** Requests come in runs on one scope. */
  #last: { scope: Address; prefix: string } | undefined = undefined;

  /** A hot entry's key is one string, which is hashed only once. */
  #lastKey = { prefix: '', rest: '', key: '' };

  constructor(prefix: string) {
    this.root = `${prefix}/`;
  }

  internalKey(name: string): string {
    return `${this.root}#${name}`;
  }

  /** What the keys of a scope start with. */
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
    const last = this.#lastKey;
    if (last.prefix === prefix && equalsBytes(last.rest, bytes, keyStart, keyEnd)) return last.key;
    const rest = latin1At(bytes, keyStart, keyEnd);
    return (this.#lastKey = { prefix, rest, key: prefix + rest }).key;
  }

  /** Gives nothing for a key of the node's own, or of another prefix. */
  addressOf(key: string): Address | undefined {
    const slash = key.indexOf('/', this.root.length);
    if (slash === -1 || !key.startsWith(this.root)) return undefined;
    const scope = key.slice(this.root.length, slash).replace(/%([\da-f]{2})/g, unescapeByte);
    return addressFrom(Buffer.from(scope, 'latin1'), Buffer.from(key.slice(slash + 1), 'latin1'));
  }
}
