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

/** By how much a node's estimate may be behind Redis's time when a write arrives there, and by how much ahead. */
export const [MAX_LAG_MS, MAX_LEAD_MS] = [100, 10];

/** Returns the reply of TIME if the node's time is too far from it. */
export const TIME_FUNCTION = `
local function timeIfOff(now)
  local time = redis.call('TIME')
  local lag = time[1] * 1000 + time[2] / 1000 - now
  return (lag > ${MAX_LAG_MS} or lag < -${MAX_LEAD_MS}) and time
end`;

/** Returns a `KeyContent`. */
export const CONTENT_FUNCTION = `
local function content(key, kind)
  local first = kind == 'zset' and redis.call('ZRANGE', key, 0, 0)[1] or kind == 'list' and redis.call('LINDEX', key, 0)
  return {{ok = kind}, first or ''}
end`;
