import { dirname, resolve } from 'node:path';
import { badArgument } from '../../protocol/errors.js';
import { printable, quote } from '../../protocol/quote.js';
import { parseSwitch, type Setting, SETTING_NAMES, type SettingName, SETTINGS } from '../config/settings.js';
import { readTextFile } from '../config/text-file.js';
import { closestName } from './closest-name.js';
import { flagOf, NEGATED_FLAGS } from './flags.js';
import { expandPath } from './paths.js';

export type Config = Partial<Record<SettingName, [spelling: string, given: unknown]>>;

function parseJson(text: string, path: string): unknown {
  if (text.trim() === '') throw badArgument(printable(`${path} is empty; write {} for no settings`));
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's own message may quote the file, and with it a password.
    const position = /position (\d+)/.exec((error as Error).message)?.[1];
    const where =
      position === undefined ? '' : ` at line ${text.slice(0, Number(position)).split('\n').length}`;
    throw badArgument(
      printable(
        `${path} is not JSON${where}; it takes straight double quotes, a backslash written twice, and no comments or trailing commas`,
      ),
    );
  }
}

/**
 * Reads the JSON file of `--config`. Its keys are flags, their variables, or their names in camel case. A path
 * in it is relative to the file.
 */
export function readConfig(flag: string, path: string): Config {
  const json = parseJson(readTextFile(flag, path), path);
  if (typeof json !== 'object' || json === null || Array.isArray(json)) {
    throw badArgument(printable(`${path} must hold an object, such as {"port": 7963}`));
  }
  const config: Config = {};
  for (const [key, value] of Object.entries(json as Record<string, unknown>)) {
    const spelling = `${quote(key)} in ${printable(path)}`;
    const bare = key.trim().replace(/^(--|SIDER_)/, '');
    const word = (/[a-z]/.test(bare) ? flagOf(bare) : bare.toLowerCase())
      .replaceAll('_', '-')
      .replace(/^-/, '');
    const isNegated = NEGATED_FLAGS.includes(word);
    const name = SETTING_NAMES.find(
      (known) => flagOf(known) === (isNegated ? word.slice('no-'.length) : word),
    );
    if (name === undefined) {
      const guess = closestName(key, SETTING_NAMES.map(flagOf));
      throw badArgument(
        `unknown key ${spelling}; ${guess === undefined ? 'see sider serve --help' : `did you mean "${guess}"?`}`,
      );
    }
    if (name in config) throw badArgument(`${spelling} is given twice, in different spellings`);
    // A number means the same as it does on the command line.
    let given = typeof value === 'number' && !/password$/i.test(name) ? String(value) : (value ?? undefined);
    if (isNegated && given !== undefined) given = !parseSwitch(spelling, given);
    const isPath =
      (SETTINGS[name] as Setting<unknown>).kind === 'path' && typeof given === 'string' && given !== '';
    config[name] = [
      spelling,
      isPath ? resolve(dirname(path), expandPath(given as string, dirname(path))) : given,
    ];
  }
  return config;
}
