// The Lua that a node runs. The scripts only store and check; the rules stay in protocol/rules.
import { isBytes, NO_BYTES } from '../../../protocol/wire/bytes.js';
import { type Item, SimpleString } from '../../../protocol/wire/items.js';
import { breakerType } from '../../commands/breaker.js';
import { lockType } from '../../commands/lock.js';
import { JOB_SCRIPTS } from './job-scripts.js';
import { OPERATOR_SCRIPTS } from './operator-scripts.js';
import { CONTENT_FUNCTION, script } from './script.js';
import { STATE_SCRIPTS } from './state-scripts.js';

/**
 * Runs the command in the rest of ARGV if every key is absent or has the type in ARGV[1]. The type `*` accepts anything
 * but a state. Otherwise it returns what the first such key holds.
 */
export const GUARD = script(`${CONTENT_FUNCTION}
for _, key in ipairs(KEYS) do
  local kind = redis.call('TYPE', key).ok
  if kind ~= 'none' and kind ~= ARGV[1] and (kind == 'zset' or ARGV[1] ~= '*') then return content(key, kind) end
end
return redis.pcall(unpack(ARGV, 2))
`);

export const NEEDS_HANDLER = -1;

/**
 * Deletes a key. It returns 0 if there was none, the id of its type for a state, and otherwise 1. It returns
 * `NEEDS_HANDLER` instead for a lock, which must be revoked, or a breaker, whose clients must be told.
 */
export const REMOVE = script(`
local id = 1
if redis.call('TYPE', KEYS[1]).ok == 'zset' then
  id = string.byte(redis.call('ZRANGE', KEYS[1], 0, 0)[1], 2) or 1
  if id == ${lockType.id} or id == ${breakerType.id} then return ${NEEDS_HANDLER} end
end
return redis.call('UNLINK', KEYS[1]) * math.max(id, 1)
`);

/**
 * Keeps a breaker in the index until a given time, or removes it if that is 0. The index expires with its last
 * breaker.
 */
export const INDEX_BREAKER = script(`
local key = KEYS[1]
redis.call('ZADD', key, ARGV[2], ARGV[1])
local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
if last == 'inf' then redis.call('PERSIST', key)
elseif tonumber(last) > tonumber(ARGV[3]) then redis.call('PEXPIREAT', key, last) end
redis.call('ZREMRANGEBYSCORE', key, 0, ARGV[3])
`);

/**
 * Renews the engine's id for ARGV[2] ms, or sets it to ARGV[1] if there is none. Returns the id, and 1 if it was set.
 * A full Redis still renews it.
 */
export const RENEW_ID = script(`
local id = redis.call('GETEX', KEYS[1], 'PX', ARGV[2])
if id then return {id, 0} end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return {ARGV[1], 1}
`);

export const SCRIPTS = [
  GUARD,
  REMOVE,
  INDEX_BREAKER,
  RENEW_ID,
  ...STATE_SCRIPTS,
  ...JOB_SCRIPTS,
  ...OPERATOR_SCRIPTS,
];

/** What a key holds: its type in Redis, and its state or a queue's oldest value. */
export interface KeyContent {
  readonly redisType: string;
  readonly bytes: Buffer;
}

export const NO_KEY: KeyContent = { redisType: 'none', bytes: NO_BYTES };

export function isTimeReply(reply: Item): boolean {
  return Array.isArray(reply) && isBytes(reply[0]);
}

export function keyContentIn(reply: Item): KeyContent | undefined {
  return Array.isArray(reply) && reply[0] instanceof SimpleString
    ? { redisType: reply[0].text, bytes: reply[1] as Buffer }
    : undefined;
}
