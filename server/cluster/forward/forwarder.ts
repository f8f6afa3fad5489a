import { GET } from '../../../protocol/commands/index.js';
import type { Route } from '../../../protocol/commands/route.js';
import { SiderError } from '../../../protocol/errors.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { ReplyForm } from '../../../protocol/redis/resp/reply-parser.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import { fitReplies } from '../../engine/batch-replies.js';
import { NULL_SESSION } from '../../engine/session.js';
import { type OnReply, type RedisArgs, withReplyForm } from '../redis/connection.js';
import { asReadError } from '../redis/errors.js';
import type { Redis } from '../redis/redis.js';
import { GUARD, type KeyContent, keyContentIn } from '../redis/scripts.js';
import { hashSlotOf } from '../redis/slots.js';
import type { EntrySandbox } from '../state/entry-sandbox.js';
import { roomOfEachPop } from './counted-pop.js';
import type { KeyWaiters } from './key-waiters.js';
import { planOf, type RedisPlan } from './plans.js';

const FORWARDED_ROUTES: readonly Route[] = ['forward', 'guarded-forward', 'delete'];

/**
 * A write sends its script's source, and not only the hash. Redis would report an unknown hash after the writes behind it
 * had run, and trying again then would change their order.
 */
function withSource(args: RedisArgs): RedisArgs {
  return args[0] === 'evalsha' ? ['eval', GUARD.source, ...args.slice(2)] : args;
}

function isSent(plan: RedisPlan | SiderError | undefined): plan is RedisPlan {
  return plan !== undefined && !(plan instanceof SiderError);
}

function replyFormOf({ command }: Request, { args }: RedisPlan): ReplyForm {
  return (args.replyForm as ReplyForm) ?? (command.writes ? 'write' : undefined);
}

/** Passes commands on to Redis, alone or as a transaction. */
export class Forwarder {
  readonly #redis: Redis;
  readonly #sandbox: EntrySandbox;
  readonly #waiters: KeyWaiters;

  constructor(redis: Redis, sandbox: EntrySandbox, waiters: KeyWaiters) {
    this.#redis = redis;
    this.#sandbox = sandbox;
    this.#waiters = waiters;
  }

  plan(request: Request): RedisPlan {
    const plan = planOf(request, this.#redis);
    this.#checkOneSlot(plan.keys, request.command.name);
    return plan;
  }

  /** `onReply` gets the reply for the client, and the raw reply from Redis. */
  send(request: Request, plan: RedisPlan, onReply: (reply: Item, raw: Item) => void): void {
    this.#redis.shards.call(
      plan.keys[0]!,
      request.command.writes ? withSource(plan.args) : plan.args,
      (raw) => onReply(this.#interpret(request, plan, raw), raw),
    );
  }

  /** Runs a batch as MULTI and EXEC. The node answers the parts that need no Redis. */
  transact(parts: readonly Request[], onReply: OnReply): void {
    const popRoomBytes = roomOfEachPop(parts);
    const plans = parts.map((part) => this.#planPart(part, popRoomBytes));
    const sent = plans.filter(isSent);
    const keys = sent.flatMap((plan) => plan.keys);
    this.#checkOneSlot(keys, 'a batch');
    const answer: OnReply = (replies) => {
      if (!Array.isArray(replies)) return onReply(replies);
      let next = 0;
      const replyTo = (part: Request, plan: RedisPlan | SiderError | undefined): Item => {
        if (plan === undefined) return this.#sandbox.run(part, NULL_SESSION)!;
        return plan instanceof SiderError ? plan : this.#interpret(part, plan, replies[next++] as Item);
      };
      const items = parts.map((part, at) => replyTo(part, plans[at]));
      onReply(fitReplies(parts, items));
    };
    if (sent.length === 0) return answer([]);
    const forms = plans.flatMap((plan, at) => (isSent(plan) ? [replyFormOf(parts[at]!, plan)] : []));
    this.#redis.shards.run({
      key: keys[0]!,
      commands: [['multi'], ...sent.map(({ args }) => withSource(args)), withReplyForm(['exec'], forms)],
      onReply: answer,
    });
  }

  #planPart(part: Request, popRoomBytes: number): RedisPlan | SiderError | undefined {
    const { command } = part;
    if (command.route === 'stateless') return undefined;
    if (!FORWARDED_ROUTES.includes(command.route)) {
      throw new SiderError(
        'UNSUPPORTED',
        `on a node, a batch holds only the commands of values, queues, hashes and streams, and not ${command.name}`,
      );
    }
    try {
      return planOf(part, this.#redis, popRoomBytes);
    } catch (error) {
      if (error instanceof SiderError) return error;
      throw error;
    }
  }

  #checkOneSlot(keys: readonly string[], what: string): void {
    if (keys.length < 2 || !this.#redis.topology.isCluster || new Set(keys.map(hashSlotOf)).size === 1)
      return;
    const advice = 'send them one by one, or give them a common tag, as in {user1}:a and {user1}:b';
    const message = `${what} cannot be atomic, since its keys are in different slots of the Redis Cluster; ${advice}`;
    throw new RedisError('UNSUPPORTED', `CROSSSLOT ${message}`, message);
  }

  #interpret(request: Request, plan: RedisPlan, raw: Item): Item {
    if (raw instanceof SiderError) return request.command.writes ? raw : asReadError(raw);
    const content = keyContentIn(raw);
    if (content !== undefined) return this.#onOtherType(request, plan, content);
    const woken = plan.keyToWake?.(raw);
    if (woken !== undefined) this.#waiters.wakeOnEveryNode(woken);
    return plan.toReply ? plan.toReply(raw) : raw;
  }

  /** The key has another type than the command expects. The command's handler decides the reply, unless it would write. */
  #onOtherType(request: Request, { keys }: RedisPlan, content: KeyContent): Item {
    const sandbox = this.#sandbox;
    if (request.command === GET && content.redisType === 'list' && !request.has(GET.slot.partition))
      return content.bytes;
    try {
      sandbox.load(request, content, this.#redis.clock.nowAt(keys[0]!));
    } catch (error) {
      return error as SiderError;
    }
    const reply = keys.length === 1 ? sandbox.run(request, NULL_SESSION) : undefined;
    if (reply !== undefined && !sandbox.hasChanged) return reply;
    return new SiderError(
      'WRONG_TYPE',
      `on a node, ${request.command.name} cannot change a ${sandbox.stored!.type.name}; delete that by itself first`,
    );
  }
}
