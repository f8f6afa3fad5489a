import { parseInt64 } from '../../../protocol/redis/args.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { type Item, NULL_ARRAY } from '../../../protocol/wire/items.js';
import { replyBounds, replyTooLarge } from '../../../protocol/wire/reply-bounds.js';
import type { Request } from '../../../protocol/wire/request.js';
import { type RedisArgs, withReplyForm } from '../redis/connection.js';

/** The most that framing adds to each value of a reply. */
const FRAMING_BYTES = 9;
const TOO_LARGE = 0;

/** Pops only if the values fit in `ARGV[3]` bytes. It measures them a thousand at a time, and stops once they do not. */
const POP_IF_IT_FITS = `local length = redis.pcall('LLEN', KEYS[1])
if type(length) ~= 'number' then return length end
local count, room = math.min(tonumber(ARGV[2]), length), tonumber(ARGV[3])
local first = ARGV[1] == 'lpop' and 0 or length - count
for at = first, first + count - 1, 1000 do
  for _, value in ipairs(redis.call('LRANGE', KEYS[1], at, math.min(at + 999, first + count - 1))) do
    room = room - #value - ${FRAMING_BYTES}
  end
  if room < 0 then return ${TOO_LARGE} end
end
return redis.call(ARGV[1], KEYS[1], ARGV[2])`;

export function isCountedPop({ command, fieldCount }: Request): boolean {
  return (command === REDIS.lpop || command === REDIS.rpop) && fieldCount === 3;
}

/** A script cannot know what the others in its transaction have popped, so each gets an equal share of one reply. */
export function roomOfEachPop(parts: readonly Request[]): number {
  return Math.floor(replyBounds().maxBytes / Math.max(parts.filter(isCountedPop).length, 1));
}

/**
 * For LPOP and RPOP with a count. A node learns a reply's size only as it reads it, and by then Redis has removed the
 * values. So a script checks first that the node will be able to pass them on.
 */
export function countedPopPlan(
  request: Request,
  key: string,
  roomBytes: number,
): { args?: RedisArgs; toReply?: (reply: Item) => Item } {
  const count = parseInt64(request.bytes, request.start(2), request.end(2));
  if (count === undefined || count < 1) return {};
  const args = ['eval', POP_IF_IT_FITS, 1, key, request.command.name, `${count}`, roomBytes];
  return {
    args: withReplyForm(args, 'popped'),
    toReply: (reply) => (reply === TOO_LARGE ? replyTooLarge(roomBytes) : (reply ?? NULL_ARRAY)),
  };
}
