// The Lua that stores events, overrides and the index of locks.
import { MAX_GROUP_BYTES, MAX_GROUP_EVENTS } from '../../engine/event-log.js';
import { script } from './script.js';

/** A group's events leave Redis this long after its last, so that a prefix that is no longer used ends up empty. */
const EVENTS_TTL_MS = 90 * 86_400_000;

/**
 * KEYS are the last id, and a sorted set for each group of events. ARGV is the date in microseconds, and then the packed
 * events. A member is the id in 16 digits and the event, and its score is the id. Each set keeps its size in bytes in the
 * hash of the last id.
 */
export const ADD_EVENTS = script(`
local id = math.max(tonumber(redis.call('HGET', KEYS[1], 'id') or 0), tonumber(ARGV[1]) - 1)
for at = 2, #ARGV do
  id = id + 1
  local group, digits = string.byte(ARGV[at]), string.format('%016.0f', id)
  local key = KEYS[group + 2]
  if redis.call('EXISTS', key) == 0 then redis.call('HDEL', KEYS[1], group) end
  redis.call('ZADD', key, digits, digits .. ARGV[at])
  redis.call('PEXPIRE', key, '${EVENTS_TTL_MS}')
  local bytes = redis.call('HINCRBY', KEYS[1], group, #ARGV[at])
  while bytes > ${MAX_GROUP_BYTES} or redis.call('ZCARD', key) > ${MAX_GROUP_EVENTS} do
    local oldest = redis.call('ZPOPMIN', key)[1]
    if not oldest then break end
    bytes = redis.call('HINCRBY', KEYS[1], group, 16 - #oldest)
  end
end
redis.call('HSET', KEYS[1], 'id', string.format('%.0f', id))
redis.call('PEXPIRE', KEYS[1], '${EVENTS_TTL_MS}')
return 1
`);

export const EVENT_ID_DIGITS = 16;

/** Returns a list for each group, of the members whose ids are above ARGV[1]. */
export const READ_EVENTS = script(`
local groups = {}
for at = 2, #KEYS do groups[at - 1] = redis.call('ZRANGEBYSCORE', KEYS[at], '(' .. ARGV[1], '+inf') end
return groups
`);

/** In the hash of the overrides, this field changes with every write. No entry has this key. The hash goes with its last override. */
export const VERSION_FIELD = '#version';

/** ARGV is a new version, and then pairs of a field and its value, which is empty to remove it. Returns the old version. */
export const CHANGE_OVERRIDES = script(`
local before = redis.call('HGET', KEYS[1], '${VERSION_FIELD}') or ''
for at = 2, #ARGV, 2 do
  if ARGV[at + 1] == '' then redis.call('HDEL', KEYS[1], ARGV[at]) else redis.call('HSET', KEYS[1], ARGV[at], ARGV[at + 1]) end
end
redis.call('HSET', KEYS[1], '${VERSION_FIELD}', ARGV[1])
if redis.call('HLEN', KEYS[1]) == 1 then redis.call('DEL', KEYS[1]) end
return before
`);

/** Returns nil if the version is ARGV[1], and otherwise every field and value. */
export const READ_OVERRIDES = script(`
if (redis.call('HGET', KEYS[1], '${VERSION_FIELD}') or '') == ARGV[1] then return false end
return redis.call('HGETALL', KEYS[1])
`);

/** Removes each field that still has the value that follows it. Such an override has ended, so the version stays. */
export const PRUNE_OVERRIDES = script(`
for at = 1, #ARGV, 2 do
  if redis.call('HGET', KEYS[1], ARGV[at]) == ARGV[at + 1] then redis.call('HDEL', KEYS[1], ARGV[at]) end
end
if redis.call('HLEN', KEYS[1]) == 1 then redis.call('DEL', KEYS[1]) end
`);

/**
 * ARGV has three items for each lock: its key, the score that it had, and its new score. A new score of 0 removes it,
 * unless another node has changed the score, and so has granted the lock again.
 */
export const INDEX_LOCKS = script(`
local removed = {}
for at = 1, #ARGV, 3 do
  if ARGV[at + 2] ~= '0' then redis.call('ZADD', KEYS[1], ARGV[at + 2], ARGV[at])
  elseif tonumber(redis.call('ZSCORE', KEYS[1], ARGV[at])) == tonumber(ARGV[at + 1]) then removed[#removed + 1] = ARGV[at] end
end
if #removed > 0 then redis.call('ZREM', KEYS[1], unpack(removed)) end
`);

/** Returns up to ARGV[3] locks that are due at ARGV[1], and gives them the score ARGV[2], so that no other node takes them. */
export const CLAIM_DUE_LOCKS = script(`
local due = redis.call('ZRANGEBYSCORE', KEYS[1], 0, ARGV[1], 'LIMIT', 0, ARGV[3])
for _, key in ipairs(due) do redis.call('ZADD', KEYS[1], ARGV[2], key) end
return due
`);

export const OPERATOR_SCRIPTS = [
  ADD_EVENTS,
  READ_EVENTS,
  CHANGE_OVERRIDES,
  READ_OVERRIDES,
  PRUNE_OVERRIDES,
  INDEX_LOCKS,
  CLAIM_DUE_LOCKS,
];
