/**
 * GCRA for Redis: KEYS = the key; ARGV = limit, period in milliseconds, cost. Returns allowed, remaining, retry
 * after and reset after. It keeps one arrival time in whole microseconds, which Redis stores as a bare integer.
 * It therefore rounds the rate, which Sider does not.
 */
export const GCRA_SCRIPT = `
local limit, period, cost = tonumber(ARGV[1]), ARGV[2] * 1000, tonumber(ARGV[3])
local time = redis.call('TIME')
local now = time[1] * 1000000 + time[2]
local interval = period / limit
local arrival = math.max(tonumber(redis.call('GET', KEYS[1])) or 0, now)
local ahead = arrival + cost * interval - now
if ahead > period then
  return {0, math.floor((period - arrival + now) / interval), math.ceil((ahead - period) / 1000), math.ceil((arrival - now) / 1000)}
end
local reset = math.ceil(ahead / 1000)
redis.call('SET', KEYS[1], string.format('%d', now + ahead), 'PX', string.format('%d', reset))
return {1, math.floor((period - ahead) / interval), 0, reset}
`;
