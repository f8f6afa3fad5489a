import type { Command } from '../../../../protocol/commands/declaration.js';
import { REDIS_CALL } from '../../../../protocol/commands/index.js';
import { commandNamed } from '../../../../protocol/commands/lookup.js';
import { MAX_DURATION_MS } from '../../../../protocol/duration.js';
import { SiderError } from '../../../../protocol/errors.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { unknownRedisCommand } from '../../../../protocol/redis/errors.js';
import { REDIS, redisCommandNamed } from '../../../../protocol/redis/table.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { MAX_VALUE_BYTES } from '../../../../protocol/wire/size-bounds.js';
import { writeData } from '../../../../protocol/wire/write-request.js';

/** A command and its arguments, as the pipeline takes them. */
export type Sendable = readonly [command: Command, args: readonly unknown[]];

/** The Redis commands that concern the whole server. To give one a scope would suggest that it stays within it. */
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

/** Sider's own command of that name, or else Redis's. */
export function findCommand(name: unknown): Command {
  if (typeof name !== 'string')
    throw new SiderError('UNKNOWN_COMMAND', `unknown command ${describeValue(name)}`);
  const command = commandNamed(name.replace('.', ' ')) ?? redisCommandNamed(name);
  if (command === undefined && /^(limit|lock|breaker)\b/i.test(name)) {
    throw new SiderError(
      'UNKNOWN_COMMAND',
      `${quote(name)} cannot be sent by name; use the scope's limiter, lock or breaker`,
    );
  }
  if (command === undefined) throw unknownRedisCommand(Buffer.from(name).toString('latin1'));
  return command;
}

export function sendable(command: Command, args: readonly unknown[]): Sendable {
  if (command.redis === undefined) return [command, args];
  return takesScope(command) ? inWords(command, args[0], args.slice(1)) : inWords(command, '', args);
}

export function inWords(command: Command, scope: unknown, words: readonly unknown[]): Sendable {
  const writer = new FrameWriter();
  for (const word of [command.name, ...words]) {
    writeData(
      writer,
      'argument',
      typeof word === 'number' || typeof word === 'bigint' ? `${word}` : word,
      4,
      MAX_VALUE_BYTES,
    );
  }
  return [REDIS_CALL, [scope, writer.take(), command.redis!.blocks ? waitMsOf(command, words) : undefined]];
}

/** For the call's timeout alone: the server reads the words for itself. */
function waitMsOf(command: Command, words: readonly unknown[]): number {
  const texts = words.map((word) =>
    word instanceof Uint8Array ? Buffer.from(word).toString() : String(word),
  );
  const block = texts.findIndex((text) => /^(block|streams)$/i.test(text));
  if (command === REDIS.xread && texts[block]?.toLowerCase() !== 'block') return 0;
  const ms = command === REDIS.xread ? Number(texts[block + 1]) : 1000 * Number(texts.at(-1));
  return ms > 0 && ms < MAX_DURATION_MS ? ms : MAX_DURATION_MS;
}

export function nameInWords(words: Buffer): string {
  return words.toString('latin1', 4, 4 + words.readUInt32LE());
}
