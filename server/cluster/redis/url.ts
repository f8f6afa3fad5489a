import { badArgument } from '../../../protocol/errors.js';

export interface RedisAddress {
  readonly host: string;
  readonly port: number;
}

export interface RedisTarget {
  /** The servers named in the URL. One that answers is enough to discover a Cluster. */
  readonly seeds: readonly RedisAddress[];
  readonly isTls: boolean;
  readonly user: string;
  readonly password: string;
  readonly database: number;
}

const URL_FORM = /^(rediss?):\/\/(?:([^:@/]*)(?::(.*))?@)?([^@/]+)(?:\/(\d{0,5}))?$/s;
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

/**
 * Parses `redis[s]://[[user]:password@]host[:port][,host[:port]...][/database]`. Its errors never include the
 * URL, which may hold a password.
 */
export function parseRedisUrl(name: string, given: unknown): RedisTarget {
  const refuse = (why: string): never => {
    throw badArgument(`${name} ${why}; write it like redis://host:6379, or rediss://user:password@host:6379`);
  };
  const [, scheme, user = '', password, hosts = '', database = ''] =
    (typeof given === 'string' && URL_FORM.exec(given)) || [];
  if (scheme === undefined) refuse('is not a Redis URL');
  const seeds = hosts.split(',').map((text) => {
    const [, ipv6, host = ipv6, port = '6379'] = ADDRESS.exec(text) ?? [];
    return host !== undefined && Number(port) > 0 && Number(port) < 65_536
      ? { host, port: Number(port) }
      : refuse('has a malformed host or port');
  });
  try {
    // As in redis-cli, credentials with no colon are a password, not a user name.
    const credentials = {
      user: decodeURIComponent(password === undefined ? '' : user) || 'default',
      password: decodeURIComponent(password ?? user),
    };
    return { seeds, isTls: scheme === 'rediss', ...credentials, database: Number(database) };
  } catch {
    return refuse('has a password that is not percent-encoded');
  }
}
