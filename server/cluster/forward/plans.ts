// Values, queues, hashes and streams are Redis's own types, so their commands are passed on with their keys renamed.
import { CLEAR, DEQUEUE, GET, KEEP, QUEUE } from '../../../protocol/commands/index.js';
import type { RedisEquivalent } from '../../../protocol/commands/route.js';
import { SiderError } from '../../../protocol/errors.js';
import { slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { popWaitMs, streamReadOf } from '../../../protocol/redis/blocking.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { type Item, MapItem, NULL_ARRAY } from '../../../protocol/wire/items.js';
import { replyBounds } from '../../../protocol/wire/reply-bounds.js';
import { KEY_SLOT, type Request } from '../../../protocol/wire/request.js';
import { type RedisArg, type RedisArgs, withReplyForm } from '../redis/connection.js';
import type { KeyNames } from '../redis/key-names.js';
import type { Redis } from '../redis/redis.js';
import { GUARD } from '../redis/scripts.js';
import { countedPopPlan, isCountedPop } from './counted-pop.js';

/** One command to send to Redis, and how to handle its reply. */
export interface RedisPlan {
  readonly keys: readonly string[];
  readonly args: RedisArgs;
  readonly toReply?: (reply: Item) => Item;
  /** Returns the key whose waiters should be woken, if the reply shows that a value was added. */
  readonly keyToWake?: (reply: Item) => string | undefined;
  /** Set for a blocking command. A nil reply from Redis means that it has to wait. */
  readonly wait?: { readonly ms: number; readonly keys: readonly string[]; readonly timeoutReply: Item };
  /** Returns the command that pushes a popped value back. */
  readonly undo?: (reply: Item) => RedisArgs;
}

/** Lua cannot pass many more arguments to one call. */
const MAX_GUARDED_ARGS = 7000;

function guarded(redisType: string, keys: readonly string[], args: RedisArgs): RedisArgs {
  if (args.length > MAX_GUARDED_ARGS)
    throw new SiderError('TOO_MANY', `on a node, this command has at most ${MAX_GUARDED_ARGS} words`);
  return ['evalsha', GUARD.sha, keys.length, ...keys, redisType, ...args];
}

/** A handler can answer for only one key, so EXISTS with several is left to Redis. */
function isGuarded({ command, lastKeySlot }: Request): boolean {
  return command.route !== 'forward' && (command !== REDIS.exists || lastKeySlot === KEY_SLOT);
}

/** Throws if the request's arguments are wrong. `popRoomBytes` is the most that a pop with a count may return. */
export function planOf(request: Request, redis: Redis, popRoomBytes = replyBounds().maxBytes): RedisPlan {
  const { command } = request;
  const { names } = redis;
  if (command.forwardAs !== undefined) return siderPlan(request, command.forwardAs, redis);
  if (command === REDIS.xread) return streamPlan(request, names);
  const args: RedisArg[] = [command.name, ...slotsFrom(request, 1).map((slot) => request.range(slot))];
  const keys: string[] = [];
  for (let slot = KEY_SLOT; slot <= request.lastKeySlot; slot += request.keyStep)
    keys.push((args[slot] = names.keyOf(request.at(slot))));
  request.at(KEY_SLOT);
  return {
    keys,
    args: isGuarded(request) ? guarded('*', keys, args) : args,
    ...(isCountedPop(request)
      ? countedPopPlan(request, keys[0]!, popRoomBytes)
      : adjustments(request, keys, args, names)),
  };
}

/** For Sider's own commands. A command needs a case here only if it differs from its Redis equivalent. */
function siderPlan(request: Request, { name, keyType }: RedisEquivalent, { names, clock }: Redis): RedisPlan {
  const key = names.keyOf(request);
  const keys = [key];
  const call = (...rest: RedisArgs): RedisArgs => guarded(keyType, keys, [name, key, ...rest]);
  switch (request.command) {
    case KEEP: {
      const ttlMs = request.number(KEEP.slot.ttl);
      const expiry = ttlMs === 0 ? [] : clock.expiryArgs(ttlMs);
      return { keys, args: call(request.range(KEEP.slot.value), ...expiry) };
    }
    case GET:
      // Only a rater has partitions, so whatever the key holds is left to the handler.
      return { keys, args: request.has(GET.slot.partition) ? guarded('none', keys, [name, key]) : call() };
    case QUEUE:
      return {
        keys,
        args: call(request.range(QUEUE.slot.value)),
        toReply: () => true,
        keyToWake: (length) => (length === 1 ? key : undefined),
      };
    case DEQUEUE:
      return {
        keys,
        args: call(),
        wait: { ms: request.number(DEQUEUE.slot.wait), keys, timeoutReply: null },
        undo: (value) => ['lpush', key, value as Buffer],
      };
    case CLEAR:
      return { keys, args: call(), toReply: () => true };
    default:
      return { keys, args: call(...slotsFrom(request, KEY_SLOT + 1).map((slot) => argAt(request, slot))) };
  }
}

function argAt(request: Request, slot: number): RedisArg {
  if (request.isRange(slot)) return request.range(slot);
  return request.command.fields[slot]!.kind === 'label' ? request.label(slot) : request.number(slot);
}

/** For the Redis commands that wake waiters, block, or need their reply changed. */
function adjustments(request: Request, keys: string[], args: RedisArgs, names: KeyNames): Partial<RedisPlan> {
  const { command } = request;
  const lastKeyUnlessNil = (reply: Item): string | undefined => (reply === null ? undefined : keys.at(-1));
  switch (command) {
    case REDIS.lget:
      return { args: withReplyForm(['lrange', keys[0]!, 0, -1], 0) };
    case REDIS.lrange:
    case REDIS.lpos:
    case REDIS.mget:
    case REDIS.hmget:
    case REDIS.hkeys:
    case REDIS.hvals:
    case REDIS.xrange:
    case REDIS.xrevrange:
      return { args: withReplyForm(args, 0) };
    case REDIS.hscan:
      return { args: withReplyForm(args, 1) };
    case REDIS.hgetall:
      return { args: withReplyForm(args, 'map') };
    case REDIS.lpush:
    case REDIS.rpush:
      return { keyToWake: (length) => (length === args.length - 2 ? keys[0] : undefined) };
    case REDIS.xadd:
    case REDIS.lmove:
    case REDIS.rpoplpush:
    case REDIS.rename:
    case REDIS.renamenx:
      return { keyToWake: lastKeyUnlessNil };
    case REDIS.blmove:
    case REDIS.brpoplpush:
      return {
        args: [command.name.slice(1), ...args.slice(1, -1)],
        keyToWake: lastKeyUnlessNil,
        wait: { ms: popWaitMs(request), keys: [keys[0]!], timeoutReply: NULL_ARRAY },
      };
    case REDIS.blpop:
    case REDIS.brpop: {
      const [side, push] = command === REDIS.blpop ? ['left', 'lpush'] : ['right', 'rpush'];
      const partsOf = (reply: Item): [Buffer, Buffer] => (reply as Buffer[][]).flat() as [Buffer, Buffer];
      return {
        args: ['lmpop', keys.length, ...keys, side],
        wait: { ms: popWaitMs(request), keys, timeoutReply: NULL_ARRAY },
        toReply: (reply) =>
          reply === NULL_ARRAY
            ? reply
            : [partsOf(reply)[0].subarray(names.scopePrefix(request).length), partsOf(reply)[1]],
        undo: (reply) => [push, ...partsOf(reply)],
      };
    }
    default:
      return {};
  }
}

/** For XREAD. The ids stay the last arguments, where `BlockingCommands` looks for them. */
function streamPlan(request: Request, names: KeyNames): RedisPlan {
  const { ms, count, keySlots } = streamReadOf(request);
  const keys = keySlots.map((slot) => names.keyOf(request.at(slot)));
  const ids = keySlots.map((slot) => textAt(request, slot + keySlots.length));
  const { length } = names.scopePrefix(request);
  return {
    keys,
    args: withReplyForm(['xread', 'count', Math.min(count, 2 ** 31), 'streams', ...keys, ...ids], 2),
    wait: { ms, keys, timeoutReply: NULL_ARRAY },
    toReply: (reply) =>
      reply === NULL_ARRAY
        ? reply
        : new MapItem(
            (reply as [Buffer, Item][]).map(([key, items]) => [key.subarray(length), items]),
            true,
          ),
  };
}
