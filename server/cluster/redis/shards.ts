import { SiderError } from '../../../protocol/errors.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { systemClock } from '../../../runtime/clock.js';
import { setTimeout } from '../../../runtime/real-timers.js';
import type { Log } from '../../log.js';
import { type OnReply, type RedisArgs, type RedisConnection, withReplyForm } from './connection.js';
import { classify, isRefusal, orThrow, RedisRefusal } from './errors.js';
import type { Shard } from './shard.js';
import type { Topology } from './topology.js';

const MAX_REDIRECTS = 5;
/** A command whose keys are on two servers, because their slot is moving, is tried this often before it fails. */
const [MAX_RETRIES, RETRY_MS] = [40, 25];
/** Each kind of refusal is logged at most once in this time. */
const LOG_EVERY_MS = 60_000;

const REDIRECT = /^(\d+) (.*):(\d+)$/;

/** Commands to send, in order, to the server that owns `key`: one, or a transaction from MULTI to EXEC. */
export interface RedisCall {
  readonly key: string;
  readonly commands: readonly RedisArgs[];
  /** Receives the last command's reply, or an error if Redis rejected any of the commands and no redirect helped. */
  readonly onReply: OnReply;
  /** If `isWrite` accepts the reply, `count` replicas must confirm the write before `onReply` is called. */
  readonly replicas?: { readonly count: number; isWrite(reply: Item): boolean } | undefined;
  /** If it is set, TRYAGAIN goes straight to `onReply`, which can send the keys one by one. */
  readonly maySplit?: boolean;
}

/** Sends each call to the server that has its key. A call is sent again only if Redis has said that it did not run it. */
export class Shards {
  /** How many commands have been sent to Redis, not counting those that maintain the connections. */
  calls = 0;
  readonly #topology: Topology;
  readonly #log: Log;
  /** By kind of refusal. */
  readonly #loggedMs = new Map<string, number>();

  constructor(topology: Topology, log: Log) {
    this.#topology = topology;
    this.#log = log;
  }

  call(key: string, args: RedisArgs, onReply: OnReply): void {
    this.run({ key, commands: [args], onReply });
  }

  /** Like `call`, but returns a promise, which rejects if the reply is an error. */
  request(key: string, ...args: RedisArgs): Promise<Item> {
    return new Promise<Item>((resolve) => this.call(key, args, resolve)).then(orThrow);
  }

  run(call: RedisCall, retries = 0): void {
    const shard = this.#topology.ownerOf(call.key);
    if (shard !== undefined) this.#send(shard, call, false, 0, retries);
    else call.onReply(new SiderError('ENGINE_AWAY', this.#topology.problem ?? 'Redis is away'));
  }

  /** Writes the calls that have been made now, and not at the end of this turn of the event loop. */
  flush(): void {
    for (const connection of this.#topology.masters) connection.flush();
  }

  #send(shard: Shard, call: RedisCall, isAsking: boolean, redirects: number, retries: number): void {
    // No call may get through before the node knows that the server is back, and has told its clients.
    if (!shard.isUp) return call.onReply(shard.connection.awayError);
    const { connection } = call.replicas ? shard.replicated : shard;
    const onReply: OnReply = (reply) => {
      if (reply instanceof SiderError) this.#onError(reply, shard, call, isAsking, redirects, retries);
      else if (call.replicas?.isWrite(reply))
        shard.replicated.confirm(call.replicas.count, (error) => call.onReply(error ?? reply));
      else call.onReply(reply);
    };
    this.calls += call.commands.length;
    // One ASKING covers a whole transaction.
    if (isAsking) connection.send(['asking'], () => {});
    if (call.commands.length === 1) connection.send(call.commands[0]!, onReply);
    else sendTransaction(connection, call.commands, onReply);
  }

  #onError(
    error: SiderError,
    from: Shard,
    call: RedisCall,
    isAsking: boolean,
    redirects: number,
    retries: number,
  ): void {
    if (isRefusal(error, 'NOSCRIPT') && call.commands[0]![0] === 'evalsha')
      return this.#send(from, this.#withSource(call), isAsking, redirects, retries);
    if (isRefusal(error, 'MOVED', 'ASK') && redirects < MAX_REDIRECTS) {
      const [, slot, host = '', port] = REDIRECT.exec(error.detail) ?? [];
      const shard = slot && this.#topology.shardNamed(host, Number(port), from.connection);
      if (shard && error.kind === 'MOVED') this.#topology.moveSlot(Number(slot), shard);
      if (shard) return this.#send(shard, call, error.kind === 'ASK', redirects + 1, retries);
    }
    if (isRefusal(error, 'TRYAGAIN') && call.maySplit) return call.onReply(error);
    if (isRefusal(error, 'TRYAGAIN') && retries < MAX_RETRIES)
      return void setTimeout(() => this.run(call, retries + 1), RETRY_MS);
    if (error instanceof RedisRefusal || error.code === 'OUT_OF_MEMORY') this.#logRefusal(error);
    call.onReply(error);
  }

  /** EVAL runs a script that Redis has forgotten, and makes it known again. */
  #withSource(call: RedisCall): RedisCall {
    const args = call.commands[0]!;
    const { source } = this.#topology.settings.scripts.find(({ sha }) => sha === args[1])!;
    return { ...call, commands: [withReplyForm(['eval', source, ...args.slice(2)], args.replyForm)] };
  }

  #logRefusal(error: SiderError): void {
    const [kind, nowMs] = [error instanceof RedisRefusal ? error.kind : 'OOM', systemClock.now()];
    if (nowMs - (this.#loggedMs.get(kind) ?? -Infinity) < LOG_EVERY_MS) return;
    this.#loggedMs.set(kind, nowMs);
    this.#log.warn('Redis has refused a command', { cause: error.message });
  }
}

/** If Redis discards the transaction, the reply is the error for which it did. */
function sendTransaction(
  connection: RedisConnection,
  commands: readonly RedisArgs[],
  onReply: OnReply,
): void {
  let firstError: SiderError | undefined;
  let hasRunSingly = false;
  let isOpen = false;
  for (const [at, args] of commands.slice(0, -1).entries())
    connection.send(args, (reply) => {
      if (reply instanceof SiderError) firstError ??= reply;
      else if (at === 0) isOpen = true;
      else hasRunSingly ||= !isOpen;
    });
  connection.send(commands.at(-1)!, (reply) => {
    if (hasRunSingly)
      onReply(
        new SiderError(
          'ENGINE_LOST',
          `Redis has refused MULTI, and ran the commands one by one: ${firstError!.message}`,
        ),
      );
    else if (Array.isArray(reply))
      onReply(
        reply.map((item: Item) => (item instanceof RedisError ? classify(item, connection.name) : item)),
      );
    else onReply(reply instanceof SiderError && reply.code !== 'ENGINE_LOST' ? (firstError ?? reply) : reply);
  });
}
