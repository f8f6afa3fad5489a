// What the node's Lua scripts share.
import { createHash } from 'node:crypto';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

export function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** A reservation that is not used expires after this long. */
export const RESERVATION_MS = 250;

/** Returns a `KeyContent`. */
export const CONTENT_FUNCTION = `
local function content(key, kind)
  local first = kind == 'zset' and redis.call('ZRANGE', key, 0, 0)[1] or kind == 'list' and redis.call('LINDEX', key, 0)
  return {{ok = kind}, first or ''}
end`;
