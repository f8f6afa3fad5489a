// All the Lua that a node runs. It holds no rule: those stay in protocol/rules.
//
// A counter, rater, limit, lock or breaker is the one member of a sorted set. Sider has no sorted sets, so Redis itself
// then refuses the commands of every other type on it.
import { createHash } from 'node:crypto';
import { NO_BYTES } from '../../protocol/wire/bytes.js';
import { type Item, SimpleString } from '../../protocol/wire/items.js';
import { breakerType } from '../commands/breaker.js';
import { lockType } from '../commands/lock.js';

export interface Script {
  readonly source: string;
  readonly sha: string;
}

function script(source: string): Script {
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}

/** How long a node that keeps losing has an entry to itself, if it does not use its turn. */
const TURN_MS = 250;
export const NODE_TAGS = 1024;

/** Gives a key's type, and its state or a queue's oldest value. */
const FOUND = `
local function found(key, kind)
  local first = kind == 'zset' and redis.call('ZRANGE', key, 0, 0)[1] or kind == 'list' and redis.call('LINDEX', key, 0)
  return {{ok = kind}, first or ''}
end`;

/**
 * Replaces a state if it is the one expected, and else gives what is there. An empty state is an absent one.
 *
 * A node that has lost several times asks for a turn, which is kept as the member's score: the time since which it has
 * wanted one, and its tag. The oldest wish stands, and nobody else may write while it does, so no node starves.
 *
 * For grants of a lock it gives the first of their tokens, and writes the last into the state's last 16 bytes. They
 * come from Redis's clock at this instant, since an entry that was absent has no memory of earlier ones.
 */
export const SWAP = script(`${FOUND}
local key, expected, wanted, deadline = KEYS[1], ARGV[1], ARGV[2], ARGV[3]
local now, tag, since, grants, token = tonumber(ARGV[4]), tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7]), tonumber(ARGV[8])
local function isTaken(turn)
  return turn > (now - ${TURN_MS}) * ${NODE_TAGS} and turn % ${NODE_TAGS} ~= tag
end
local fits
if expected == '' then
  fits = redis.call('EXISTS', key) == 0
else
  local turn = tonumber(redis.pcall('ZSCORE', key, expected))
  fits = turn and not isTaken(turn)
end
if not fits then
  local kind = redis.call('TYPE', key).ok
  if kind == 'zset' and since > 0 then
    local state = redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')
    local turn, mine = tonumber(state[2]), since * ${NODE_TAGS} + tag
    if mine < turn or not isTaken(turn) then redis.call('ZADD', key, string.format('%.0f', mine), state[1]) end
  end
  return found(key, kind)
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

export const READ = script(`${FOUND}
return found(KEYS[1], redis.call('TYPE', KEYS[1]).ok)
`);

/** Runs the command in the rest of ARGV, unless a key is of another type than the first: with `*`, unless one is a state. */
export const GUARD = script(`${FOUND}
for _, key in ipairs(KEYS) do
  local kind = redis.call('TYPE', key).ok
  if kind ~= 'none' and kind ~= ARGV[1] and (kind == 'zset' or ARGV[1] ~= '*') then return found(key, kind) end
end
return redis.pcall(unpack(ARGV, 2))
`);

/** Removes a key, or gives -1 for a lock or a breaker, whose clients must hear of it. */
export const REMOVE = script(`
if redis.call('TYPE', KEYS[1]).ok == 'zset' then
  local id = string.byte(redis.call('ZRANGE', KEYS[1], 0, 0)[1], 2)
  if id == ${lockType.id} or id == ${breakerType.id} then return -1 end
end
return redis.call('UNLINK', KEYS[1])
`);

/** Lists a breaker until a time, where 0 unlists it. The list lasts as long as its last breaker. */
export const ENROL = script(`
local key = KEYS[1]
redis.call('ZADD', key, ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', key, 0, ARGV[3])
local last = redis.call('ZRANGE', key, -1, -1, 'WITHSCORES')[2]
if last == 'inf' then redis.call('PERSIST', key) elseif last then redis.call('PEXPIREAT', key, last) end
`);

export const SCRIPTS = [SWAP, READ, GUARD, REMOVE, ENROL].map(({ source }) => source);

/** What a key holds: its type in Redis, and its state or a queue's oldest value. */
export interface Found {
  readonly kind: string;
  readonly bytes: Buffer;
}

export const NOTHING: Found = { kind: 'none', bytes: NO_BYTES };

export function foundIn(reply: Item): Found | undefined {
  return Array.isArray(reply) && reply[0] instanceof SimpleString
    ? { kind: reply[0].text, bytes: reply[1] as Buffer }
    : undefined;
}
