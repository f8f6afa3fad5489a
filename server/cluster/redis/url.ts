import { badArgument } from '../../../protocol/errors.js';

export interface RedisAddress {
  readonly host: string;
  readonly port: number;
}

export interface RedisTarget {
  /** The servers named in the URL, which are sentinels if there is a `masterName`. One that answers is enough. */
  readonly seeds: readonly RedisAddress[];
  /** The name under which the sentinels know the master. */
  readonly masterName?: string;
  readonly isTls: boolean;
  readonly user: string;
  readonly password: string;
  readonly database: number;
}

const CREDENTIALS_AND_HOSTS = String.raw`(?:(?<user>[^:@/]*)(?::(?<password>.*))?@)?(?<hosts>[^@/]+)`;
const DATABASE = String.raw`(?:/(?<database>\d{0,5}))?`;

const PLAIN = {
  form: new RegExp(`^(?<scheme>rediss?)://${CREDENTIALS_AND_HOSTS}${DATABASE}$`, 's'),
  port: '6379',
  example: 'redis://host:6379, or rediss://user:password@host:6379',
};
const SENTINEL = {
  form: new RegExp(
    String.raw`^(?<scheme>rediss?)\+sentinel://${CREDENTIALS_AND_HOSTS}/(?<master>[^@/?#\s]+)${DATABASE}$`,
    's',
  ),
  port: '26379',
  example: 'redis+sentinel://host:26379,host:26379/name',
};
const ADDRESS = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::(\d{1,5}))?$/i;

/**
 * Parses `redis[s]://[[user]:password@]host[:port][,host[:port]...][/database]`, or the same with `redis[s]+sentinel://`
 * and the master's name before the database. Its errors never include the URL, which may hold a password.
 */
export function parseRedisUrl(name: string, given: unknown): RedisTarget {
  const text = typeof given === 'string' ? given : '';
  const kind = /^[a-z+-]*sentinel:/i.test(text) ? SENTINEL : PLAIN;
  const refuse = (why: string): never => {
    throw badArgument(`${name} ${why}; write it like ${kind.example}`);
  };
  const {
    scheme,
    user = '',
    password,
    hosts = '',
    master,
    database = '',
  } = kind.form.exec(text)?.groups ?? {};
  if (scheme === undefined)
    refuse(kind === PLAIN ? 'is not a Redis URL' : "is not a list of sentinels and then the master's name");
  const seeds = hosts.split(',').map((address) => {
    const [, ipv6, host = ipv6, port = kind.port] = ADDRESS.exec(address) ?? [];
    return host !== undefined && Number(port) > 0 && Number(port) < 65_536
      ? { host, port: Number(port) }
      : refuse('has a malformed host or port');
  });
  const decode = (what: string, encoded: string): string => {
    try {
      return decodeURIComponent(encoded);
    } catch {
      return refuse(`has a ${what} that is not percent-encoded`);
    }
  };
  return {
    seeds,
    ...(master !== undefined && { masterName: decode("master's name", master) }),
    isTls: scheme === 'rediss',
    // As in redis-cli, credentials with no colon are a password, not a user name.
    user: decode('user', password === undefined ? '' : user) || 'default',
    password: decode('password', password ?? user),
    database: Number(database),
  };
}
