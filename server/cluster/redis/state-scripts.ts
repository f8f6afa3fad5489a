// The Lua that reads and stores states. Each script takes any number of keys.
//
// The state of a counter, rater, limit, lock or breaker is stored as the only member of a sorted set. Sider has no
// sorted-set commands, so Redis itself then rejects every forwarded command on that key as the wrong type.
//
// While a slot migrates, Redis stops a script that uses a key which is not there. So no script touches a key again after
// it may have emptied it.
import { CONTENT_FUNCTION, RESERVATION_MS, script, TIME_FUNCTION } from './script.js';

/** Each node picks a random tag below this number, and marks its reservations with it. */
export const NODE_TAGS = 1024;

/**
 * Compare-and-set: replaces each key's state if it is the expected one. An empty state stands for an absent key.
 *
 * ARGV is the node's time, its tag, and 1 if its time is to be checked. Then come four items for each key: the expected
 * state, the wanted one, its deadline or 0, and either nothing or `since grants token`.
 *
 * If the time is off, the script stores nothing and returns the reply of TIME. Otherwise it returns a flat list of
 * positions, from 0, and results. A result is what a key holds if it was not stored, or else its first fencing token.
 * The usual key, which is stored and grants nothing, is left out.
 *
 * A node whose writes keep conflicting reserves the entry. The reservation is the member's score, which combines the
 * time it was made with the node's tag. The oldest reservation wins, and no other node may write while it lasts, so
 * every node makes progress.
 *
 * A write that grants locks gets its last token in the state's final 16 bytes. Tokens come from Redis's clock, because
 * an entry that was absent has no record of earlier ones.
 */
const SWAP_BODY = `${CONTENT_FUNCTION}${TIME_FUNCTION}
local call, pcall, ARGV, now, tag = redis.call, redis.pcall, ARGV, tonumber(ARGV[1]), tonumber(ARGV[2])
local time = ARGV[3] == '1' and timeIfOff(now)
if time then return time end
local function isReservedByOther(reservation)
  return reservation > (now - ${RESERVATION_MS}) * ${NODE_TAGS} and reservation % ${NODE_TAGS} ~= tag
end
local function reserve(key, since)
  local state = call('ZRANGE', key, 0, 0, 'WITHSCORES')
  local reservation, mine = tonumber(state[2]), since * ${NODE_TAGS} + tag
  if mine < reservation or not isReservedByOther(reservation) then call('ZADD', key, string.format('%.0f', mine), state[1]) end
end
local results = {}
for index, key in ipairs(KEYS) do
  local at = 4 * index
  local expected, wanted, deadline, more = ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  local since, grants, token, fits, result = 0, 0
  if more ~= '' then
    since, grants, token = string.match(more, '(%d+) (%d+) (%d+)')
    since, grants = tonumber(since), tonumber(grants)
  end
  if expected == '' then
    fits = call('EXISTS', key) == 0
  else
    local score = pcall('ZSCORE', key, expected)
    fits = score == '0' or type(score) == 'string' and not isReservedByOther(tonumber(score))
  end
  if fits then
    if grants > 0 then
      time = call('TIME')
      result = math.max(time[1] * 1000000 + time[2], token + 1)
      if wanted ~= '' then wanted = string.sub(wanted, 1, -17) .. string.format('%016.0f', result + grants - 1) end
    end
    if wanted ~= '' then call('ZADD', key, '0', wanted) end
    if expected ~= '' and expected ~= wanted then call('ZREM', key, expected) end
    if wanted == '' then
    elseif deadline == '0' then call('PERSIST', key)
    else call('PEXPIREAT', key, deadline) end
  else
    local kind = call('TYPE', key).ok
    if kind == 'zset' and since > 0 and call('ZCARD', key) == 1 then reserve(key, since) end
    result = content(key, kind)
  end
  if result then
    results[#results + 1] = index - 1
    results[#results + 1] = result
  end
end
return results
`;

/** The first line makes a Redis that is full, or takes no writes, refuse the script before it starts. */
export const SWAP = script(`#!lua${SWAP_BODY}`);
export const SWAP_WHEN_FULL = script(`#!lua flags=allow-oom${SWAP_BODY}`);

/** ARGV has the expected state of each key. Like SWAP, it returns the position and the content of each that differs. */
export const COMPARE = script(`${CONTENT_FUNCTION}
local results = {}
for index, key in ipairs(KEYS) do
  local expected = ARGV[index]
  if expected == '' or type(redis.pcall('ZSCORE', key, expected)) ~= 'string' then
    local kind = redis.call('TYPE', key).ok
    if expected ~= '' or kind ~= 'none' then
      results[#results + 1] = index - 1
      results[#results + 1] = content(key, kind)
    end
  end
end
return results
`);

export const STATE_SCRIPTS = [SWAP, SWAP_WHEN_FULL, COMPARE];
