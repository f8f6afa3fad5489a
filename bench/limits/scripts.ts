// The peers' scripts. Like `GCRA_SCRIPT`, each takes a limit and a period in milliseconds for each quota, and then the
// cost. Each charges nothing for a refusal, and returns allowed, remaining, retry after and reset after.

export const FIXED_SCRIPT = `
local limit, cost = tonumber(ARGV[1]), tonumber(ARGV[3])
local used = redis.call('INCRBY', KEYS[1], ARGV[3])
if used == cost then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
  return {1, limit - used, 0, tonumber(ARGV[2])}
end
local left = redis.call('PTTL', KEYS[1])
if used <= limit then return {1, limit - used, 0, left} end
return {0, limit - redis.call('DECRBY', KEYS[1], ARGV[3]), left, left}
`;

/** The usual log in a sorted set. It handles only a cost of 1. */
export const SLIDING_SCRIPT = `
local limit, period = tonumber(ARGV[1]), tonumber(ARGV[2])
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, string.format('%d', now - period * 1000))
local used = redis.call('ZCARD', KEYS[1])
if used >= limit then
  local oldest = redis.call('ZRANGE', KEYS[1], 0, 0)[1]
  return {0, 0, math.ceil((oldest - now) / 1000) + period, redis.call('PTTL', KEYS[1])}
end
local stamp = string.format('%d', now)
redis.call('ZADD', KEYS[1], stamp, stamp)
redis.call('PEXPIRE', KEYS[1], ARGV[2])
return {1, limit - used - 1, 0, period}
`;

/** Both arrival times share one key, so that it needs no more calls than one quota does. */
export const TWO_GCRA_SCRIPT = `
local period1, period2, cost = ARGV[2] * 1000, ARGV[4] * 1000, tonumber(ARGV[5])
local interval1, interval2 = period1 / ARGV[1], period2 / ARGV[3]
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local stored, used1, used2 = redis.call('GET', KEYS[1]), 0, 0
if stored then
  local arrival1, arrival2 = struct.unpack('dd', stored)
  used1, used2 = math.max(arrival1 - now, 0), math.max(arrival2 - now, 0)
end
local ahead1, ahead2 = used1 + cost * interval1, used2 + cost * interval2
local over = math.max(ahead1 - period1, ahead2 - period2)
if over > 0 then
  local left = math.min((period1 - used1) / interval1, (period2 - used2) / interval2)
  return {0, math.floor(left), math.ceil(over / 1000), math.ceil(math.max(used1, used2) / 1000)}
end
local reset = math.ceil(math.max(ahead1, ahead2) / 1000)
redis.call('SET', KEYS[1], struct.pack('dd', now + ahead1, now + ahead2), 'PX', string.format('%d', reset))
return {1, math.floor(math.min((period1 - ahead1) / interval1, (period2 - ahead2) / interval2)), 0, reset}
`;
