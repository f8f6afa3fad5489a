// Gathers the server's settings. A flag overrides its environment variable, and the variable the config file.
import {
  parseSwitch,
  resolveSettings,
  type Setting,
  type SettingName,
  type Settings,
  SETTINGS,
} from '../config/settings.js';
import { type Config, readConfig } from './config.js';
import { flagOf, type Flags, lookUp, NEGATED_FLAGS } from './flags.js';
import { expandPath } from './paths.js';

interface Source {
  readonly spelling: string;
  readonly given: unknown;
  /** The lowest wins. */
  readonly rank: number;
}

const [FLAG, VARIABLE, FILE] = [0, 1, 2];

/** Each pair is one setting in two forms, so the source with the better rank wins. */
const TWINS: Partial<Record<SettingName, SettingName>> = {
  password: 'passwordFile',
  passwordFile: 'password',
  previousPassword: 'previousPasswordFile',
  previousPasswordFile: 'previousPassword',
};

function bestSource(name: SettingName, flags: Flags, config: Config): Source | undefined {
  const from = (flag: string, convert: (spelling: string, text: string) => unknown): Source[] => {
    const [spelling, text] = lookUp(flags, flag);
    const rank = flag in flags ? FLAG : VARIABLE;
    return text === undefined ? [] : [{ spelling, given: convert(spelling, text), rank }];
  };
  const isPath = (SETTINGS[name] as Setting<unknown>).kind === 'path';
  const sources = from(flagOf(name), (_, text) => (isPath ? expandPath(text) : text));
  if (NEGATED_FLAGS.includes(`no-${name}`))
    sources.push(...from(`no-${name}`, (spelling, text) => !parseSwitch(spelling, text)));
  const [spelling = '', given] = config[name] ?? [];
  if (given !== undefined) sources.push({ spelling, given, rank: FILE });
  return sources.sort((a, b) => a.rank - b.rank)[0];
}

export interface GivenSettings {
  readonly settings: Settings;
  /** Returns the flag, variable or key of the file that set this. */
  readonly spellingOf: (name: SettingName) => string;
}

export function settingsOf(flags: Flags): GivenSettings {
  const [configFlag, configPath] = lookUp(flags, 'config');
  const config = configPath === undefined ? {} : readConfig(configFlag, expandPath(configPath));
  const find = (name: SettingName): [spelling: string, given: unknown] => {
    const source = bestSource(name, flags, config);
    const twin = TWINS[name] && bestSource(TWINS[name], flags, config);
    const isUsed = source !== undefined && source.rank <= (twin?.rank ?? FILE);
    return isUsed ? [source.spelling, source.given] : [name, undefined];
  };
  return { settings: resolveSettings(find), spellingOf: (name) => find(name)[0] };
}
