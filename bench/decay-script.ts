/**
 * COUNT and RATE for Redis: KEYS = the entry; ARGV = partition, step, ttl in milliseconds. Returns the
 * partition's total. As in Sider, the server's clock is used and each step expires separately.
 *
 * One hash holds each partition's total and its steps, in buckets that are 1% of the ttl wide. An old bucket
 * expires just as a new one starts, so only the call that starts a bucket has to prune, and the usual call makes
 * three Redis calls. The script does less than Sider: steps never expire exactly to the millisecond, all the
 * steps of an entry must have the same ttl, and a reader has to prune the other partitions.
 */
export const DECAY_SCRIPT = `
local key, partition, step, ttl = KEYS[1], ARGV[1], ARGV[2], tonumber(ARGV[3])
local time = redis.call('TIME')
local current = math.floor((time[1] * 1000 + time[2] / 1000) * 100 / ttl)
local total = redis.call('HINCRBY', key, partition, step)
if redis.call('HINCRBY', key, string.format('%s:%d', partition, current), step) > tonumber(step) then
  return total
end
local oldestField = partition .. ':oldest'
local oldest = tonumber(redis.call('HGET', key, oldestField))
if not oldest then
  redis.call('HSET', key, oldestField, current)
elseif oldest < current - 100 then
  for bucket = oldest, math.min(current - 101, oldest + 100) do
    local field = string.format('%s:%d', partition, bucket)
    local amount = redis.call('HGET', key, field)
    if amount then
      total = total - amount
      redis.call('HDEL', key, field)
    end
  end
  redis.call('HSET', key, partition, total, oldestField, current - 100)
end
redis.call('PEXPIRE', key, math.ceil(ttl * 1.01))
return total
`;
