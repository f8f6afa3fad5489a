// Looks up commands by name, and wraps a Redis command and its arguments in a REDIS_CALL request.
import type { Command } from '../../../../protocol/commands/declaration.js';
import { REDIS_CALL } from '../../../../protocol/commands/index.js';
import { commandNamed } from '../../../../protocol/commands/lookup.js';
import { MAX_DURATION_MS } from '../../../../protocol/duration.js';
import { SiderError } from '../../../../protocol/errors.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { unknownRedisCommand } from '../../../../protocol/redis/errors.js';
import { REDIS, redisCommandNamed } from '../../../../protocol/redis/table.js';
import { isBytes } from '../../../../protocol/wire/bytes.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { MAX_VALUE_BYTES } from '../../../../protocol/wire/size-bounds.js';
import { writeData } from '../../../../protocol/wire/write-request.js';

/** A command and its arguments, as the pipeline takes them. */
export type PreparedCall = readonly [command: Command, args: readonly unknown[]];

/**
 * These Redis commands apply to the whole server. They take no scope, because that would suggest that their
 * effect is limited to it.
 */
const UNSCOPED: readonly Command[] = [
  REDIS.echo,
  REDIS.time,
  REDIS.config,
  REDIS.command,
  REDIS.save,
  REDIS.bgsave,
  REDIS.flushall,
  REDIS.scopes,
];

export function takesScope(command: Command): boolean {
  return command.redis === undefined ? command.fields[0]?.kind === 'scope' : !UNSCOPED.includes(command);
}

/** Returns Sider's command of that name, or else Redis's. Throws `UNKNOWN_COMMAND` if there is neither. */
export function findCommand(name: unknown): Command {
  if (typeof name !== 'string')
    throw new SiderError('UNKNOWN_COMMAND', `unknown command ${describeValue(name)}`);
  const command = commandNamed(name.replace('.', ' ')) ?? redisCommandNamed(name);
  if (command === undefined && /^(limit|lock|breaker|schedule)\b/i.test(name)) {
    throw new SiderError(
      'UNKNOWN_COMMAND',
      `${quote(name)} cannot be sent by name; use the scope's limiter, lock, breaker or every`,
    );
  }
  if (command === undefined) throw unknownRedisCommand(Buffer.from(name).toString('latin1'));
  return command;
}

export function prepareCall(command: Command, args: readonly unknown[]): PreparedCall {
  if (command.redis === undefined) return [command, args];
  return takesScope(command)
    ? prepareRedisCall(command, args[0], args.slice(1))
    : prepareRedisCall(command, '', args);
}

export function prepareRedisCall(
  command: Command,
  scope: unknown,
  redisArgs: readonly unknown[],
): PreparedCall {
  const writer = new FrameWriter();
  for (const arg of [command.name, ...redisArgs]) {
    writeData(
      writer,
      'argument',
      typeof arg === 'number' || typeof arg === 'bigint' ? `${arg}` : arg,
      4,
      MAX_VALUE_BYTES,
    );
  }
  return [
    REDIS_CALL,
    [scope, writer.take(), command.redis!.blocks ? blockTimeoutMs(command, redisArgs) : undefined],
  ];
}

/**
 * Returns how long a blocking command may wait. This only sets the call's timeout: the server parses the
 * arguments itself.
 */
function blockTimeoutMs(command: Command, redisArgs: readonly unknown[]): number {
  const texts = redisArgs.map((arg) => (isBytes(arg) ? Buffer.from(arg).toString() : String(arg)));
  const block = texts.findIndex((text) => /^(block|streams)$/i.test(text));
  if (command === REDIS.xread && texts[block]?.toLowerCase() !== 'block') return 0;
  const ms = command === REDIS.xread ? Number(texts[block + 1]) : 1000 * Number(texts.at(-1));
  return ms > 0 && ms < MAX_DURATION_MS ? ms : MAX_DURATION_MS;
}

/** Returns the command's name from the arguments that `prepareRedisCall` encoded. */
export function redisCallName(redisArgs: Buffer): string {
  return redisArgs.toString('latin1', 4, 4 + redisArgs.readUInt32LE());
}
