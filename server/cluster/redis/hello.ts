// The first command on a connection to Redis.
import { SiderError } from '../../../protocol/errors.js';
import { RedisError } from '../../../protocol/redis/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import { FatalRedisError, reasonFor, RedisRefusal } from './errors.js';
import type { RedisTarget } from './url.js';

const MIN_VERSION = 7;

export interface Hello {
  readonly isCluster: boolean;
  readonly isReplica: boolean;
}

export function helloArgs({ user, password }: RedisTarget, version: 2 | 3): (string | number | Buffer)[] {
  return ['hello', version, ...(password === '' ? [] : ['auth', Buffer.from(user), Buffer.from(password)])];
}

/** Returns an error if the server has refused HELLO, or is not one that a node can use. */
export function readHello(reply: Item): Hello | Error {
  if (reply instanceof RedisRefusal) return new Error(reasonFor(reply.kind));
  if (reply instanceof SiderError) return loginErrorOf(reply instanceof RedisError ? reply.line : '');
  const fields = Array.isArray(reply) ? reply.map(String) : [];
  const field = (name: string): string =>
    fields.find((_, at) => at % 2 === 1 && fields[at - 1] === name) ?? '';
  const version = /^\d{1,3}(\.\d{1,3}){0,2}/.exec(field('version'))?.[0];
  if (version === undefined) return new FatalRedisError('its reply to HELLO is not that of Redis');
  if (parseInt(version) < MIN_VERSION)
    return new FatalRedisError(`it is version ${version}, and Sider needs ${MIN_VERSION}.0`);
  if (field('mode') === 'sentinel')
    return new FatalRedisError('it is a sentinel; write the URL like redis+sentinel://host:26379/name');
  return { isCluster: field('mode') === 'cluster', isReplica: field('role') === 'replica' };
}

/** A server's error may quote the command, and with it the password or a part of it. So none of its text is passed on. */
function loginErrorOf(line: string): Error {
  if (line.startsWith('ERR max number of clients')) return new Error('it has as many clients as it takes');
  if (line.startsWith('WRONGPASS'))
    return new FatalRedisError('the user or the password is wrong (WRONGPASS)');
  if (line.startsWith('NOAUTH')) return new FatalRedisError('it needs a password (NOAUTH)');
  if (line.startsWith('DENIED')) return new FatalRedisError('it is in protected mode (DENIED)');
  return new FatalRedisError(
    `it does not know or allow HELLO, and Sider needs Redis ${MIN_VERSION}.0 or later`,
  );
}
