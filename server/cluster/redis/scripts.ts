// The Lua that a node runs, apart from that for job queues. The scripts only store and check; the rules stay in
// protocol/rules.
//
// The state of a counter, rater, limit, lock or breaker is stored as the only member of a sorted set. Sider has no
// sorted-set commands, so Redis itself then rejects every forwarded command on that key as the wrong type.
import { isBytes, NO_BYTES } from '../../../protocol/wire/bytes.js';
import { type Item, SimpleString } from '../../../protocol/wire/items.js';
import { breakerType } from '../../commands/breaker.js';
import { lockType } from '../../commands/lock.js';
import { JOB_SCRIPTS } from './job-scripts.js';
import { OPERATOR_SCRIPTS } from './operator-scripts.js';
import { CONTENT_FUNCTION, RESERVATION_MS, script } from './script.js';

/** Each node picks a random tag below this number, and marks its reservations with it. */
export const NODE_TAGS = 1024;

/**
 * Compare-and-set: replaces the state if it is the expected one, and otherwise returns what the key holds. An empty
 * state stands for an absent key.
 *
 * A node whose writes keep conflicting reserves the entry. The reservation is the member's score, which combines the
 * time it was made with the node's tag. The oldest reservation wins, and no other node may write while it lasts, so
 * every node makes progress.
 *
 * If the write grants locks, the script returns the first of their fencing tokens, and writes the last into the state's
 * final 16 bytes. Tokens come from Redis's clock, because an entry that was absent has no record of earlier ones.
 *
 * If Redis's time is past the last argument, and that is not 0, the script stores nothing and returns the reply of TIME.
 */
export const SWAP = script(`${CONTENT_FUNCTION}
local key, expected, wanted, deadline = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local now, tag, since, grants, token = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
if ARGV[9] ~= '0' then
  local time = redis.call('TIME')
  if time[1] * 1000 + time[2] / 1000 > tonumber(ARGV[9]) then return time end
end
local function isReservedByOther(reservation)
  return reservation > (now - ${RESERVATION_MS}) * ${NODE_TAGS} and reservation % ${NODE_TAGS} ~= tag
end
local fits
if expected == '' then
  fits = redis.call('EXISTS', key) == 0
else
  local reservation = tonumber(redis.pcall('ZSCORE', key, expected))
  fits = reservation and not isReservedByOther(reservation)
end
if not fits then
  local kind = redis.call('TYPE', key).ok
  if kind == 'zset' and since > 0 and redis.call('ZCARD', key) == 1 then
    local state = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
    local reservation, mine = tonumber(state[2]), since * ${NODE_TAGS} + tag
    if mine < reservation or not isReservedByOther(reservation) then redis.call('ZADD', key, string.format('%.0f', mine), state[1]) end
  end
  return content(key, kind)
end
if grants > 0 then
  local time = redis.call('TIME')
  token = math.max(time[1] * 1000000 + time[2], token + 1)
  if wanted ~= '' then wanted = string.sub(wanted, 1, -17) .. string.format('%016.0f', token + grants - 1) end
end
if wanted ~= '' then redis.call('ZADD', key, 0, wanted) end
if expected ~= '' and expected ~= wanted then redis.call('ZREM', key, expected) end
if deadline == '0' then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, deadline) end
return token
`);

export const READ = script(`${CONTENT_FUNCTION}
return content(KEYS[1], redis.call('TYPE', KEYS[1]).ok)
`);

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
redis.call('ZREMRANGEBYSCORE', key, 0, ARGV[3])
local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
if last == 'inf' then redis.call('PERSIST', key) elseif last then redis.call('PEXPIREAT', key, last) end
`);

export const SCRIPTS = [SWAP, READ, GUARD, REMOVE, INDEX_BREAKER, ...JOB_SCRIPTS, ...OPERATOR_SCRIPTS].map(
  ({ source }) => source,
);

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
