import { SiderError } from '../../../protocol/errors.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { type Item, NULL_ARRAY } from '../../../protocol/wire/items.js';
import { nextTick } from '../../../runtime/real-timers.js';
import { CANCELLED } from '../../commands/connection.js';
import { WAITER_BYTES } from '../../engine/waiters.js';
import type { PendingRequest } from '../pending-request.js';
import { type RedisArg, withReplyForm } from '../redis/connection.js';
import type { Shards } from '../redis/shards.js';
import type { Forwarder } from './forwarder.js';
import type { KeyWaiter, KeyWaiters } from './key-waiters.js';
import type { RedisPlan } from './plans.js';

/** What a waiting command takes on the heap for each of its keys, without the key's text. */
const KEY_BYTES = 1200;

interface BlockedCommand extends KeyWaiter {
  readonly pending: PendingRequest;
  readonly plan: RedisPlan;
  /** The heap that its plan takes. */
  readonly bytes: number;
  isTrying: boolean;
  /** Whether it was woken during its current try, and so must try again. */
  wasWoken: boolean;
}

/** Runs the commands that wait for a queue or a stream. None blocks in Redis: each tries again when it is woken. */
export class BlockingCommands {
  readonly #shards: Shards;
  readonly #forwarder: Forwarder;
  readonly #waiters: KeyWaiters;

  constructor(shards: Shards, forwarder: Forwarder, waiters: KeyWaiters) {
    this.#shards = shards;
    this.#forwarder = forwarder;
    this.#waiters = waiters;
  }

  async start(pending: PendingRequest, given: RedisPlan): Promise<void> {
    pending.checkMayBlock();
    const plan = pending.request.command === REDIS.xread ? await this.#resolveLastIds(given) : given;
    const bytes = plan.keys.reduce((sum, key) => sum + KEY_BYTES + key.length, 0);
    pending.session.checkHeap?.(WAITER_BYTES + bytes);
    pending.session.trackWait(1, bytes, 'extra');
    const command: BlockedCommand = {
      pending,
      plan,
      bytes,
      consumes: pending.request.command.writes,
      isTrying: false,
      wasWoken: false,
      wake: () => {
        if (command.isTrying) command.wasWoken = true;
        else if (pending.state === 'blocked') this.#try(command);
      },
    };
    // It becomes a waiter before its first try, so that it cannot miss a value that arrives between the two.
    this.#waiters.add(plan.wait!.keys, command);
    this.#try(command);
  }

  /** Replaces each `$` of an XREAD with the id of the stream's last item. */
  async #resolveLastIds(plan: RedisPlan): Promise<RedisPlan> {
    const { keys, args } = plan;
    const resolve = async (id: RedisArg, at: number): Promise<RedisArg> => {
      if (id !== '$') return id;
      const last = await this.#shards.request(keys[at]!, 'xrevrange', keys[at]!, '+', '-', 'count', 1);
      return (last as [Buffer][])[0]?.[0] ?? '0';
    };
    const ids = await Promise.all(args.slice(-keys.length).map(resolve));
    return { ...plan, args: withReplyForm([...args.slice(0, -keys.length), ...ids], args.replyForm) };
  }

  #try(command: BlockedCommand): void {
    const { pending, plan } = command;
    command.isTrying = true;
    command.wasWoken = false;
    this.#forwarder.send(pending.request, plan, (reply, raw) => {
      command.isTrying = false;
      // A command that is already blocked waits through an outage of Redis.
      const isOutage =
        pending.state === 'blocked' && reply instanceof SiderError && reply.code === 'ENGINE_AWAY';
      if (raw !== null && raw !== NULL_ARRAY && !isOutage)
        return this.#finish(command, pending.hasSessionEnded ? this.#undo(command, reply, raw) : reply, true);
      if (pending.interruptReply !== undefined)
        return this.#finish(command, pending.interruptReply, command.wasWoken);
      if (command.wasWoken) this.#try(command);
      if (pending.state !== 'running') return;
      pending.block(plan.wait!.ms, plan.wait!.timeoutReply, () => {
        if (!command.isTrying) this.#finish(command, pending.interruptReply!, false);
      });
    });
  }

  /** Pushes a value back, because its client disconnected while it was being popped. */
  #undo({ pending, plan }: BlockedCommand, reply: Item, raw: Item): Item {
    if (plan.undo === undefined || reply instanceof SiderError) return reply;
    this.#shards.call(plan.keys[0]!, plan.undo(raw), () =>
      plan.keys.forEach((key) => this.#waiters.wakeOnEveryNode(key)),
    );
    return pending.interruptReply ?? CANCELLED;
  }

  #finish(command: BlockedCommand, reply: Item, wakesNext: boolean): void {
    const { keys } = command.plan.wait!;
    this.#waiters.remove(keys, command);
    command.pending.session.trackWait(-1, command.bytes, 'extra');
    // A reply may come synchronously, so waking the next waiter from here could overflow the stack.
    if (wakesNext) nextTick(() => keys.forEach((key) => this.#waiters.wake(key)));
    command.pending.finish(reply);
  }
}
