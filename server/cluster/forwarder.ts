import { GET } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { RedisError } from '../../protocol/redis/errors.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import { NULL_SESSION } from '../engine/session.js';
import type { Naming } from './naming.js';
import { isForwarded, type Plan, planOf } from './plans.js';
import type { OnReply, Words } from './redis/link.js';
import type { Shards } from './redis/shards.js';
import { hashSlotOf } from './redis/slots.js';
import type { Scratch } from './scratch.js';
import { type Found, foundIn, GUARD } from './scripts.js';
import { unchangedBy } from './states.js';

export interface ForwarderHost {
  readonly shards: Shards;
  readonly scratch: Scratch;
  readonly naming: Naming;
  nowAt(key: string): number;
  /** Tells every node, this one too, that a key has something for those that wait. */
  wake(key: string): void;
}

/** Redis finds that it lacks a script only once the transaction is running. */
function withSource(words: Words): Words {
  return words[0] === 'evalsha' ? ['eval', GUARD.source, ...words.slice(2)] : words;
}

/** Passes commands on to Redis, alone or as a transaction. */
export class Forwarder {
  readonly #host: ForwarderHost;

  constructor(host: ForwarderHost) {
    this.#host = host;
  }

  plan(request: Request): Plan {
    const plan = planOf(request, this.#host.naming, (key) => this.#host.nowAt(key));
    this.#checkOneSlot(plan.keys, request.command.name);
    return plan;
  }

  /** `onReply` gets the reply as a client should, and as Redis gave it. */
  send(request: Request, plan: Plan, onReply: (reply: Item, raw: Item) => void): void {
    this.#host.shards.call(plan.keys[0]!, plan.words, (raw) =>
      onReply(this.#interpret(request, plan, raw), raw),
    );
  }

  /** For a batch. A part that asks nothing of Redis is answered by the node. */
  transact(parts: readonly Request[], onReply: OnReply): void {
    const plans = parts.map((part) => this.#planPart(part));
    const sent = plans.filter((plan): plan is Plan => plan !== undefined && !(plan instanceof SiderError));
    const keys = sent.flatMap((plan) => plan.keys);
    this.#checkOneSlot(keys, 'a batch');
    const answer: OnReply = (replies) => {
      if (!Array.isArray(replies)) return onReply(replies);
      let next = 0;
      const replyTo = (part: Request, plan: Plan | SiderError | undefined): Item => {
        if (plan === undefined)
          return part.command === REDIS.unwatch || this.#host.scratch.run(part, NULL_SESSION)!;
        return plan instanceof SiderError ? plan : this.#interpret(part, plan, replies[next++] as Item);
      };
      onReply(parts.map((part, at) => replyTo(part, plans[at])));
    };
    if (sent.length === 0) return answer([]);
    this.#host.shards.run({
      key: keys[0]!,
      commands: [['multi'], ...sent.map(({ words }) => withSource(words)), ['exec']],
      onReply: answer,
    });
  }

  #planPart(part: Request): Plan | SiderError | undefined {
    const { command } = part;
    if ([REDIS.ping, REDIS.echo, REDIS.select, REDIS.unwatch].includes(command)) return undefined;
    if (!isForwarded(command)) {
      throw new SiderError(
        'UNSUPPORTED',
        `on a node, a batch holds only the commands of values, queues, hashes and streams, and not ${command.name}`,
      );
    }
    try {
      return planOf(part, this.#host.naming, (key) => this.#host.nowAt(key));
    } catch (error) {
      if (error instanceof SiderError) return error;
      throw error;
    }
  }

  #checkOneSlot(keys: readonly string[], what: string): void {
    if (keys.length < 2 || !this.#host.shards.isCluster || new Set(keys.map(hashSlotOf)).size === 1) return;
    const advice = 'send them one by one, or give them a common tag, as in {user1}:a and {user1}:b';
    const message = `${what} cannot be atomic, since its keys are in different slots of the Redis Cluster; ${advice}`;
    throw new RedisError('UNSUPPORTED', `CROSSSLOT ${message}`, message);
  }

  #interpret(request: Request, plan: Plan, raw: Item): Item {
    if (raw instanceof SiderError) return request.command.writes ? raw : unchangedBy(raw);
    const found = foundIn(raw);
    if (found !== undefined) return this.#onOtherType(request, plan, found);
    const woken = plan.wakes?.(raw);
    if (woken !== undefined) this.#host.wake(woken);
    return plan.shape ? plan.shape(raw) : raw;
  }

  /** The embedded engine's meaning gives the reply or the error, so long as it would change nothing. */
  #onOtherType(request: Request, { keys }: Plan, found: Found): Item {
    const { scratch } = this.#host;
    if (request.command === GET && found.kind === 'list' && !request.has(GET.slot.partition))
      return found.bytes;
    try {
      scratch.load(request, found, this.#host.nowAt(keys[0]!));
    } catch (error) {
      return error as SiderError;
    }
    const reply = keys.length === 1 ? scratch.run(request, NULL_SESSION) : undefined;
    if (reply !== undefined && !scratch.hasChanged) return reply;
    return new SiderError(
      'WRONG_TYPE',
      `on a node, ${request.command.name} cannot change a ${scratch.stored!.type.name}; delete that by itself first`,
    );
  }
}
