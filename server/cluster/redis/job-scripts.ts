// The Lua that stores job queues. Like the other scripts it only fetches, checks and stores.
//
// A queue is one sorted set in which every score is 0, so that Redis sorts the members by their bytes:
//
//   first:   the queue's header, packed like any other state
//   then:    | key | value | u16 key length |      for each row
//   last:    | 255 | node's tag | : | time |       only while a node has reserved the queue
import { CONTENT_FUNCTION, RESERVATION_MS, script, TIME_FUNCTION } from './script.js';

/** A fetch ends after about this many bytes. */
export const MAX_FETCH_BYTES = 1024 * 1024;
/** In place of a range's limit, it asks for the number of rows in the range. */
export const COUNT_ONLY = 0;

const RESERVATION_FUNCTIONS = `
local key, tag, now = KEYS[1], ARGV[1], tonumber(ARGV[2])
local function isReservedByOther()
  local owner, since = string.match(redis.call('ZRANGEBYLEX', key, '[\\255', '+')[1] or '', '^\\255(%d+):(%d+)$')
  return owner and owner ~= tag and math.abs(now - since) < ${RESERVATION_MS}
end
local function endReservation() redis.call('ZREMRANGEBYLEX', key, '[\\255', '+') end`;

/**
 * Returns what the key holds, and then the result of each range in ARGV, which is its start, its end and a limit. The
 * result is a count, or else whether the range has no more rows, and its members joined with a u32 length before each.
 * It leaves out the last results if they would make the reply too large.
 *
 * If ARGV[3] is 1 it reserves the queue, unless another node has. A node that keeps conflicting thus gets its turn.
 */
export const FETCH_ROWS = script(`${CONTENT_FUNCTION}${RESERVATION_FUNCTIONS}
local kind = redis.call('TYPE', key).ok
local reply, bytes = {content(key, kind)}, 0
if kind ~= 'zset' then return reply end
if ARGV[3] == '1' and redis.call('ZCARD', key) > 1 and not isReservedByOther() then
  endReservation()
  redis.call('ZADD', key, 0, '\\255' .. tag .. ':' .. ARGV[2])
end
for at = 4, #ARGV, 3 do
  local from, to, left = '[' .. ARGV[at], '(' .. ARGV[at + 1], tonumber(ARGV[at + 2])
  if left == ${COUNT_ONLY} then
    reply[#reply + 1] = redis.call('ZLEXCOUNT', key, from, to)
  else
    local rows = redis.call('ZRANGEBYLEX', key, from, to, 'LIMIT', 0, left)
    local isWhole = #rows < left and 1 or 0
    for index, row in ipairs(rows) do rows[index] = struct.pack('<I4', #row) .. row end
    reply[#reply + 1] = {isWhole, table.concat(rows)}
    bytes = bytes + #reply[#reply][2]
    if bytes > ${MAX_FETCH_BYTES} then break end
  end
end
return reply
`);

/**
 * Compare-and-set: if the queue's header is the expected one, replaces it, and then replaces each range of members in
 * ARGV with one member, or with none. Otherwise it returns what the key holds. It checks the time as SWAP does.
 *
 * A full Redis refuses a script only if its first write may need memory. So the order of the first two writes decides
 * that an add is refused, and that workers can still drain the queue.
 */
export const STORE_ROWS = script(`${CONTENT_FUNCTION}${TIME_FUNCTION}${RESERVATION_FUNCTIONS}
local expected, wanted, deadline, needsMemory = ARGV[3], ARGV[4], ARGV[5], ARGV[7] == '1'
local time = ARGV[6] == '1' and timeIfOff(now)
if time then return time end
local kind = redis.call('TYPE', key).ok
local found = content(key, kind)
if found[2] ~= expected or kind ~= (expected == '' and 'none' or 'zset') then return found end
if kind == 'zset' and isReservedByOther() then return found end
if needsMemory then redis.call('ZADD', key, 0, wanted) end
endReservation()
if wanted == expected then return 1 end
redis.call('ZADD', key, 0, wanted)
redis.call('ZREM', key, expected)
for at = 8, #ARGV, 3 do
  redis.call('ZREMRANGEBYLEX', key, '[' .. ARGV[at], '(' .. ARGV[at + 1])
  if ARGV[at + 2] ~= '' then redis.call('ZADD', key, 0, ARGV[at + 2]) end
end
if deadline == '0' then redis.call('PERSIST', key) else redis.call('PEXPIREAT', key, deadline) end
return 1
`);

export const JOB_SCRIPTS = [FETCH_ROWS, STORE_ROWS];
