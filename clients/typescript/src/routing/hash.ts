// Every client must compute these hashes alike, or clients send an entry to different nodes. spec/protocol.md has them.
import { isBytes } from '../../../../protocol/wire/bytes.js';
import { PrefixedKey } from '../../../../protocol/wire/write-request.js';

const [FNV_OFFSET, FNV_PRIME] = [0x811c9dc5 | 0, 0x01000193];

export function scopeHash(scope: unknown): number {
  return Math.imul(addName(FNV_OFFSET, scope), FNV_PRIME);
}

/** FNV-1a over the scope, a zero byte and the key. Text counts as its UTF-8 bytes, and an invalid name as empty. */
export function entryHash(scope: number, key: unknown): number {
  return key instanceof PrefixedKey ? addName(addName(scope, key.prefix), key.rest) : addName(scope, key);
}

export function nodeHash(name: string): number {
  return addName(FNV_OFFSET, name);
}

/** An entry belongs to the node with the highest score. This is MurmurHash3's finalizer. */
export function rendezvousScore(node: number, entry: number): number {
  let hash = node ^ entry;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) >>> 0;
}

function addName(start: number, name: unknown): number {
  let hash = start;
  if (typeof name === 'string') {
    for (let at = 0; at < name.length; at++) {
      const code = name.charCodeAt(at);
      if (code > 0x7f) return addName(start, Buffer.from(name));
      hash = Math.imul(hash ^ code, FNV_PRIME);
    }
  } else if (isBytes(name)) {
    for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name[at]!, FNV_PRIME);
  }
  return hash;
}
