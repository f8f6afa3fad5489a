import { durationMs, parseDuration } from '../../protocol/duration.js';
import { badArgument } from '../../protocol/errors.js';
import { wholeNumber } from '../../protocol/integer.js';
import { describeValue } from '../../protocol/quote.js';
import { DEFAULT_PORT } from '../../protocol/wire/frame.js';
import { DEFAULT_SIZE_BOUNDS, MAX_NAME_BYTES, MAX_VALUE_BYTES } from '../../protocol/wire/size-bounds.js';
import { MAX_PASSWORD_BYTES } from '../access/access.js';
import { parseRanges } from '../access/address-ranges.js';
import { parsePrefix } from '../cluster/redis/key-names.js';
import { parseRedisUrl } from '../cluster/redis/url.js';
import { FSYNC_POLICIES } from '../journal/journal.js';
import { EVICTION_POLICIES } from '../keyspace/eviction.js';
import { LOG_LEVELS } from '../log.js';
import { sizeInBytes, withoutSeparators } from './size.js';

/** Parses text or a value, and throws if it is invalid. `name` is the setting as the user spelt it. */
type Parse<Value> = (name: string, given: unknown) => Value;

export interface Setting<Value> {
  readonly summary: string;
  readonly defaultValue: Value;
  readonly parse: Parse<Value>;
  /** How the help shows the default, if that differs from `defaultValue`. */
  readonly shown?: string;
  readonly kind?: 'switch' | 'path';
}

const MIB = 1024 * 1024;

const text: Parse<string> = (name, given) => {
  if (typeof given === 'string' && given.trim() !== '') return given;
  throw badArgument(`${name} must be an address, a name or a path, not ${describeValue(given)}`);
};

/** An empty host is refused, because to Node it means every interface. */
const listenHost: Parse<string> = (name, given) => {
  const host = text(name, given)
    .trim()
    .replace(/^\[(.+)\]$/, '$1');
  if (!/:\/\/|^(\[.*\]|[^:]*):\d+$/.test(host)) return host;
  throw badArgument(
    `${name} takes an address or a name alone, not ${describeValue(given)}; give the port with --port`,
  );
};

/** Returns text in lower case, without the spaces or the CR that a file of variables may leave around it. */
const wordOf = (given: unknown): string => (typeof given === 'string' ? given.trim().toLowerCase() : '');

const integer =
  (min: number, max: number): Parse<number> =>
  (name, given) => {
    const digits = typeof given === 'string' ? withoutSeparators(given) : '';
    return wholeNumber(name, /^\d+$/.test(digits) ? Number(digits) : given, min, max);
  };

const size =
  (min: number, max = Number.MAX_SAFE_INTEGER): Parse<number> =>
  (name, given) =>
    sizeInBytes(name, given, min, max);

const duration =
  (minMs: number): Parse<number> =>
  (name, given) => {
    if (minMs === 0 && ['never', 'off', 'none'].includes(wordOf(given))) return 0;
    const ms = typeof given === 'string' ? parseDuration(name, given, 's') : durationMs(name, given);
    if (ms < minMs) throw badArgument(`${name} must be longer than 0`);
    return ms;
  };

export const parseSwitch: Parse<boolean> = (name, given) => {
  const word = typeof given === 'boolean' ? String(given) : wordOf(given);
  if (/^(true|1|yes|on|false|0|no|off)$/.test(word)) return /^(true|1|yes|on)$/.test(word);
  throw badArgument(`${name} must be true or false, not ${describeValue(given)}`);
};

/** The error never includes the password. */
export const parsePassword: Parse<string> = (name, given) => {
  if (typeof given === 'string' && given !== '' && Buffer.byteLength(given) <= MAX_PASSWORD_BYTES)
    return given;
  throw badArgument(`${name} must be text of 1 to ${MAX_PASSWORD_BYTES} bytes`);
};

const listOf = (given: unknown): unknown[] =>
  typeof given === 'string' ? (given.match(/[^\s,]+/g) ?? [given]) : [given].flat();

const hostNames: Parse<readonly string[]> = (name, given) =>
  listOf(given).map((host) => {
    if (typeof host === 'string' && /^[\w.-]+$/.test(host)) return host;
    throw badArgument(
      `${name} takes names with no port, such as sider.example.com, not ${describeValue(host)}`,
    );
  });

const ranges: Parse<readonly string[]> = (name, given) => {
  const texts = listOf(given);
  parseRanges(name, texts);
  return texts as string[];
};

const engineUrl: Parse<string> = (name, given) => {
  if (wordOf(given) === 'embedded') return 'embedded';
  const url = typeof given === 'string' ? given.trim() : given;
  parseRedisUrl(name, url);
  return url as string;
};

/** The words that Redis and other programs use for the same choices. */
const SYNONYMS: Readonly<Record<string, readonly string[]>> = {
  silent: ['off', 'none'],
  warn: ['warning'],
  never: ['no', 'off'],
  none: ['noeviction', 'off'],
  lru: ['allkeys-lru'],
};

function choice<const Word extends string>(
  what: string,
  words: readonly Word[],
  defaultValue: Word,
): Setting<Word> {
  const parse: Parse<Word> = (name, given) => {
    const word = words.find((known) => known === wordOf(given) || SYNONYMS[known]?.includes(wordOf(given)));
    if (word !== undefined) return word;
    throw badArgument(`${name} must be one of ${words.join(', ')}, not ${describeValue(given)}`);
  };
  return { summary: `${what}: ${words.join(', ')}`, defaultValue, parse };
}

function optional<Value>(summary: string, parse: Parse<Value>, shown = 'none'): Setting<Value | undefined> {
  return { summary, defaultValue: undefined, parse, shown };
}

function path(summary: string): Setting<string | undefined> {
  return { ...optional(summary, text), kind: 'path' };
}

function maxSize(what: string, defaultValue: number, max: number): Setting<number> {
  return { summary: `Longest ${what}, in bytes or with a unit`, defaultValue, parse: size(1, max) };
}

/**
 * Each setting is an option of `startServer`, a flag of `sider serve`, a `SIDER_*` environment variable and a key
 * in a config file.
 */
export const SETTINGS = {
  host: { summary: 'Address to listen on', defaultValue: '127.0.0.1', parse: listenHost },
  port: {
    summary: 'Port to listen on; 0 picks a free one',
    defaultValue: DEFAULT_PORT,
    parse: integer(0, 65_535),
  },
  respPort: optional('Port for Redis clients', integer(0, 65_535), 'port + 1'),
  resp: {
    summary: 'Serve Redis clients; --no-resp does not',
    defaultValue: true,
    parse: parseSwitch,
    kind: 'switch',
  },
  httpPort: optional('Port for the dashboard, metrics and health', integer(0, 65_535), 'port + 2'),
  http: {
    summary: 'Serve those; --no-http does not',
    defaultValue: true,
    parse: parseSwitch,
    kind: 'switch',
  },
  httpHosts: {
    summary: 'Further names by which that port is reached',
    defaultValue: [],
    parse: hostNames,
    shown: 'none',
  },
  socket: path('Also listen on this Unix socket'),
  logLevel: choice('How much to log', LOG_LEVELS, 'info'),

  dir: { summary: 'Where the data is kept', defaultValue: './sider-data', parse: text, kind: 'path' },
  persist: {
    summary: 'Keep the data on disk; --no-persist does not',
    defaultValue: true,
    parse: parseSwitch,
    kind: 'switch',
  },
  fsync: choice('When the journal is flushed to the disk', FSYNC_POLICIES, 'everysec'),
  snapshotAfter: {
    summary: 'Least journal that is worth a snapshot',
    defaultValue: 64 * MIB,
    parse: size(1),
    shown: '64MiB',
  },

  maxMemory: optional('Most memory for the data', size(MIB / 4), 'half of what the machine allows'),
  eviction: choice('What is evicted at that limit', EVICTION_POLICIES, 'none'),
  engine: optional('Keep the state in this Redis, as one of several nodes', engineUrl, 'embedded'),
  enginePrefix: { summary: 'What all its keys there start with', defaultValue: 'sider', parse: parsePrefix },
  engineCa: path('For rediss://, trust this PEM authority'),
  engineCert: path('For rediss://, show this PEM certificate'),
  engineKey: path('Its private key'),
  sentinelUser: optional('The user for the sentinels', text),
  sentinelPassword: optional("The sentinels' password", parsePassword),
  sentinelPasswordFile: path('A file that holds it'),
  sentinelTls: { ...optional('Use TLS for the sentinels', parseSwitch, 'as for Redis'), kind: 'switch' },
  waitReplicas: {
    summary: 'Replicas that must have a lock before it is granted',
    defaultValue: 0,
    parse: integer(0, 100),
  },
  maxScopeSize: maxSize('scope', DEFAULT_SIZE_BOUNDS.maxScopeSize, MAX_NAME_BYTES),
  maxKeySize: maxSize('key', DEFAULT_SIZE_BOUNDS.maxKeySize, MAX_NAME_BYTES),
  maxValueSize: maxSize('value', DEFAULT_SIZE_BOUNDS.maxValueSize, MAX_VALUE_BYTES),

  maxClients: { summary: 'Most connections', defaultValue: 10_000, parse: integer(1, 1_000_000) },
  maxClientMemory: optional(
    "Most memory for all clients' buffers and waits",
    size(MIB),
    'an eighth of what the machine allows',
  ),
  idleTimeout: {
    summary: 'Close a connection that is idle for this long',
    defaultValue: 0,
    parse: duration(0),
    shown: 'never',
  },
  frameTimeout: {
    summary: 'Time to finish a frame or a greeting',
    defaultValue: 30_000,
    parse: duration(1),
    shown: '30s',
  },

  password: optional('What clients must give', parsePassword),
  passwordFile: path('A file that holds the password'),
  previousPassword: optional('A second password that works too, during a rotation', parsePassword),
  previousPasswordFile: path('A file that holds it, and may be empty'),
  users: path('A file of users and their roles, from "sider user add"'),
  allowV1From: {
    summary: 'Ranges that may speak version 1, with no password',
    defaultValue: [],
    parse: ranges,
    shown: 'none',
  },
  tlsCert: path('Serve TLS with this PEM certificate'),
  tlsKey: path('Its private key'),
  tlsCa: path('Require client certificates from this authority'),
  insecure: {
    summary: 'Listen beyond loopback with no password',
    defaultValue: false,
    parse: parseSwitch,
    kind: 'switch',
  },
} as const satisfies Record<string, Setting<unknown>>;

export type SettingName = keyof typeof SETTINGS;
export type Settings = { readonly [Name in SettingName]: ReturnType<(typeof SETTINGS)[Name]['parse']> };

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/** `find` returns a setting's name as the user spelt it, and the user's value. Undefined selects the default. */
export function resolveSettings(find: (name: SettingName) => [spelling: string, given: unknown]): Settings {
  const entries = SETTING_NAMES.map((name) => {
    const [spelling, given] = find(name);
    return [name, given === undefined ? SETTINGS[name].defaultValue : SETTINGS[name].parse(spelling, given)];
  });
  return Object.fromEntries(entries) as Settings;
}
