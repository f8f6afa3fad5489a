// Finds the `SIDER_` variables that are probably mistakes. They change nothing, so the user gets only a note.
import { printable } from '../../protocol/quote.js';
import { misspeltName } from './closest-name.js';
import { COMMAND_FLAGS } from './command-options.js';
import { type Flags, isServiceLink, variableOf } from './flags.js';
import { ALL_FLAGS, CLIENT_FLAGS, subcommandNamed } from './subcommands.js';

const KNOWN = [...Object.keys(ALL_FLAGS), 'history', 'lock-token'].map(variableOf);
/** These flags have no variable. */
const ONLY_FLAGS = [
  'help',
  'version',
  'json',
  'yes',
  'hashed',
  'replace',
  'repair',
  'scope',
  'role',
  'keep-password',
  ...COMMAND_FLAGS,
];

export function variableNotes(name: string | undefined, flags: Flags): string[] {
  const read = Object.keys(subcommandNamed(name)?.flags ?? CLIENT_FLAGS).filter(
    (flag) => !ONLY_FLAGS.includes(flag),
  );
  const misspelt = Object.entries(process.env).flatMap(([variable, text]) => {
    const rest = /^sider_(.+)/i.exec(variable)?.[1];
    if (rest === undefined || KNOWN.includes(variable) || isServiceLink(variable, text)) return [];
    const meant = misspeltName(rest.toLowerCase().replaceAll('_', '-'), read);
    return meant === undefined ? [] : `${printable(variable)} is ignored; did you mean ${variableOf(meant)}?`;
  });
  // Of a client's variables, only an empty URL can do harm: the command then goes to another server.
  const empty = (read.includes('url') ? ['url'] : read)
    .filter((flag) => !(flag in flags) && process.env[variableOf(flag)] === '')
    .map((flag) => `${variableOf(flag)} is empty, so it counts as not set`);
  return [...misspelt, ...empty];
}
