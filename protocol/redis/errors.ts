import { type ErrorCode, SiderError } from '../errors.js';
import { printable } from '../quote.js';
import type { Request } from '../wire/request.js';

/** An error with exactly the text that Redis sends, because clients match on that text. */
export class RedisError extends SiderError {
  /** The error's line in RESP, as Latin-1. It starts with a prefix such as `ERR`. */
  readonly line: string;

  constructor(
    code: ErrorCode,
    line: string,
    message = printable(Buffer.from(line.replace(/^ERR /, ''), 'latin1').toString()),
  ) {
    super(code, message);
    this.line = line;
  }
}

export const WRONG_TYPE_LINE = 'WRONGTYPE Operation against a key holding the wrong kind of value';

export function redisError(text: string): RedisError {
  return new RedisError('BAD_ARGUMENT', `ERR ${text}`);
}

export function syntaxError(): RedisError {
  return redisError('syntax error');
}

export function wrongArity(name: string): RedisError {
  return redisError(`wrong number of arguments for '${name}' command`);
}

export function checkArity({ command, fieldCount }: Request): void {
  const { arity } = command.redis!;
  if (arity >= 0 ? fieldCount !== arity : fieldCount < -arity) throw wrongArity(command.name);
}

const UNSUPPORTED_FEATURES: readonly (readonly [RegExp, string])[] = [
  [/^s(add|rem|members|m?ismember|card|pop|randmember|move|scan|(inter|union|diff)(store|card)?)$/, 'sets'],
  [
    /^b?z(add|rem|card|count|score|mscore|incrby|r(ev)?ran[gk]|pop|mpop|scan|lex|rand|inter|union|diff)/,
    'sorted sets',
  ],
  [/^(eval|script$|fcall|function$)/, 'Lua scripts or functions'],
  [/^x(group|readgroup|ack|(auto)?claim|pending|info|setid)$/, 'consumer groups'],
  [/^([gs]etbit|bit(count|op|pos|field))/, 'bitmaps'],
  [/^pf(add|count|merge)$/, 'HyperLogLogs'],
  [/^geo/, 'geospatial indexes'],
  [
    /^(cluster|sentinel|replicaof|slaveof|p?sync|wait|failover|readonly|asking)$/,
    'replication or cluster commands',
  ],
];

/** The text starts like Redis's own, because clients look for "unknown command" to learn what a server lacks. */
export function unknownRedisCommand(name: string): RedisError {
  const feature = UNSUPPORTED_FEATURES.find(([pattern]) => pattern.test(name.toLowerCase()))?.[1];
  const reason = feature === undefined ? 'Sider does not support it' : `Sider does not support ${feature}`;
  return new RedisError('UNKNOWN_COMMAND', `ERR unknown command '${name.slice(0, 128)}': ${reason}`);
}

export function protocolError(detail: string): RedisError {
  return new RedisError('BAD_LENGTH', `ERR Protocol error: ${detail}`);
}
