import { badArgument } from '../protocol/errors.js';
import { DEFAULT_PORT } from '../protocol/frame.js';
import { DEFAULT_LIMITS, MAX_NAME_BYTES, MAX_VALUE_BYTES } from '../protocol/limits.js';
import { describeValue } from '../protocol/quote.js';
import { wholeNumber } from '../protocol/write-request.js';
import { LOG_LEVELS, type LogLevel } from './log.js';
import { sizeInBytes } from './size.js';

export interface Setting<Value> {
  readonly summary: string;
  readonly fallback: Value;
  /** Takes text or a value, and throws if it is wrong. `name` is how the user spelt the setting. */
  readonly parse: (name: string, given: unknown) => Value;
}

function host(name: string, given: unknown): string {
  // To Node, an empty host means every interface.
  if (typeof given === 'string' && given.trim() !== '') return given;
  throw badArgument(`${name} must be an address or a host name, not ${describeValue(given)}`);
}

function port(name: string, given: unknown): number {
  return wholeNumber(
    name,
    typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given,
    0,
    65_535,
  );
}

function logLevel(name: string, given: unknown): LogLevel {
  const level = LOG_LEVELS.find((known) => known === given);
  if (level !== undefined) return level;
  throw badArgument(`${name} must be one of ${LOG_LEVELS.join(', ')}, not ${describeValue(given)}`);
}

function sizeLimit(what: string, fallback: number, max: number): Setting<number> {
  return {
    summary: `Longest ${what}, in bytes or with a unit`,
    fallback,
    parse: (name, given) => sizeInBytes(name, given, max),
  };
}

/** Each is an option of `startServer`, a flag of `sider serve` and a `SIDER_*` variable. */
export const SETTINGS = {
  host: { summary: 'Address to listen on', fallback: '127.0.0.1', parse: host },
  port: { summary: 'Port to listen on; 0 picks a free one', fallback: DEFAULT_PORT, parse: port },
  logLevel: { summary: `One of ${LOG_LEVELS.join(', ')}`, fallback: 'info', parse: logLevel },
  maxScopeSize: sizeLimit('scope', DEFAULT_LIMITS.maxScopeSize, MAX_NAME_BYTES),
  maxKeySize: sizeLimit('key', DEFAULT_LIMITS.maxKeySize, MAX_NAME_BYTES),
  maxValueSize: sizeLimit('value', DEFAULT_LIMITS.maxValueSize, MAX_VALUE_BYTES),
} as const satisfies Record<string, Setting<unknown>>;

export type SettingName = keyof typeof SETTINGS;
export type Settings = { readonly [Name in SettingName]: ReturnType<(typeof SETTINGS)[Name]['parse']> };

export const SETTING_NAMES = Object.keys(SETTINGS) as SettingName[];

/** `find` gives a setting as the user spelt it and what they gave, which is undefined for the default. */
export function resolveSettings(find: (name: SettingName) => [spelling: string, given: unknown]): Settings {
  const entries = SETTING_NAMES.map((name) => {
    const [spelling, given] = find(name);
    return [name, given === undefined ? SETTINGS[name].fallback : SETTINGS[name].parse(spelling, given)];
  });
  return Object.fromEntries(entries) as Settings;
}
