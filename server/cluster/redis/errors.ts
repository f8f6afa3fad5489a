// What a node makes of Redis's errors.
import { SiderError } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';

/** Redis is reachable but cannot be used, as when the password is wrong or it is too old. Retrying would not help. */
export class FatalRedisError extends Error {}

/** The errors that are about Redis's own state. With each of them, Redis has not run the command. */
const REFUSALS = {
  MOVED: 'it keeps redirecting the key',
  ASK: 'it keeps redirecting the key',
  TRYAGAIN: "the keys' slot is moving to another server",
  NOSCRIPT: 'it has lost a script',
  CLUSTERDOWN: 'the cluster is down',
  LOADING: 'it is loading its data',
  BUSY: 'it is busy running a script',
  READONLY: 'it is a replica',
  MASTERDOWN: 'it is a replica that has lost its master',
  NOREPLICAS: 'it has too few replicas to take writes',
  MISCONF: 'it cannot write to its disk',
  NOPERM: "its ACL denies the node's user a command, a key or a channel",
} as const;

export type RefusalKind = keyof typeof REFUSALS;

/** Returns, for example, `it is a replica (READONLY)`. */
export function reasonFor(kind: RefusalKind): string {
  return `${REFUSALS[kind]} (${kind})`;
}

export class RedisRefusal extends SiderError {
  readonly kind: RefusalKind;
  /** Redis's own words, after the kind. */
  readonly detail: string;

  constructor(server: string, kind: RefusalKind, detail: string) {
    const more = kind === 'NOPERM' ? `: ${detail}` : '';
    super('ENGINE_AWAY', printable(`Redis at ${server} cannot serve now: ${reasonFor(kind)}${more}`));
    this.kind = kind;
    this.detail = detail;
  }
}

/** What Redis appends to the error of a command that a script has called. */
const IN_SCRIPT = / script: [\da-f]{40}, on @user_script.*$/s;
const DENIED_IN_SCRIPT = /^ERR (The user executing the script|ACL failure in script)/;

/** Returns the error with the code that fits it. An error about the command's own arguments stays as it is. */
export function classify(error: RedisError, server: string): SiderError {
  const line = error.line.replace(/^EXECABORT Transaction discarded because of: /, '').replace(IN_SCRIPT, '');
  const [, prefix = '', detail = ''] = /^(\S*) ?(.*)$/s.exec(line)!;
  if (prefix === 'OOM') return new RedisError('OUT_OF_MEMORY', line, `Redis at ${server} is out of memory`);
  if (Object.hasOwn(REFUSALS, prefix)) return new RedisRefusal(server, prefix as RefusalKind, detail);
  // A script that fails halfway keeps its earlier writes.
  if (IN_SCRIPT.test(error.line))
    return new SiderError(
      'ENGINE_LOST',
      printable(`Redis at ${server} stopped in the middle of a script: ${line}`),
    );
  return DENIED_IN_SCRIPT.test(line) ? new RedisRefusal(server, 'NOPERM', detail) : error;
}

/** Whether the error comes from Redis's ACL, even if a script has done part of its work. */
export function isDenial({ line }: RedisError): boolean {
  return /\bNOPERM /.test(line) || DENIED_IN_SCRIPT.test(line);
}

export function isRefusal(reply: Item, ...kinds: RefusalKind[]): reply is RedisRefusal {
  return reply instanceof RedisRefusal && kinds.includes(reply.kind);
}

/** A read whose reply was lost changed nothing, so it gets the error that is safe to retry. */
export function asReadError(error: SiderError): SiderError {
  return error.code === 'ENGINE_LOST' ? new SiderError('ENGINE_AWAY', error.message) : error;
}

export function orThrow(reply: Item): Item {
  if (reply instanceof SiderError) throw reply;
  return reply;
}
