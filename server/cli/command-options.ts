// The flags that belong to one command. They come from the command line, or from the end of a line at the prompt.
import type { Command } from '../../protocol/commands/declaration.js';
import { CLEAR, LIMIT_OVERRIDE } from '../../protocol/commands/index.js';
import { badArgument } from '../../protocol/errors.js';
import type { Flags } from './flags.js';
import { LIST_EVENTS } from './own-commands.js';

export interface CommandOptions {
  readonly reason?: string;
  readonly for?: string;
  readonly since?: string;
  readonly remove?: boolean;
  readonly follow?: boolean;
  readonly hashed?: boolean;
}

type OptionName = keyof CommandOptions;

const SWITCHES: readonly OptionName[] = ['remove', 'follow', 'hashed'];
const USAGES = {
  reason: '--reason <text>',
  for: '--for <duration>',
  since: '--since <duration>',
  remove: '--remove',
  follow: '--follow',
};
/** `--hashed` is not among them, because it also applies to all the lines of a prompt or a pipe. */
export const COMMAND_FLAGS = Object.keys(USAGES) as (keyof typeof USAGES)[];

function flagsOf(command: Command): (keyof typeof USAGES)[] {
  if (command === LIST_EVENTS) return ['since', 'follow'];
  if (command === LIMIT_OVERRIDE) return ['for', 'remove', 'reason'];
  return command.reasonSlot >= 0 ? ['reason'] : [];
}

/** Returns the end of the command's usage, such as ` [--reason <text>]`. */
export function flagUsageOf(command: Command): string {
  return flagsOf(command)
    .map((flag) => ` [${USAGES[flag]}]`)
    .join('');
}

export function optionsInFlags(flags: Flags): CommandOptions {
  return Object.fromEntries(
    COMMAND_FLAGS.filter((flag) => flags[flag] !== undefined && flags[flag] !== false).map((flag) => [
      flag,
      flags[flag],
    ]),
  );
}

export function checkCommandOptions(command: Command, options: CommandOptions): void {
  for (const flag of COMMAND_FLAGS) {
    if (options[flag] !== undefined && !flagsOf(command).includes(flag))
      throw badArgument(`${command.name} takes no --${flag}`);
    if (options[flag] === '') throw badArgument(`--${flag} needs a value`);
  }
}

/**
 * Takes the command's own flags off the end of a line. Any other word stays an argument, and so does a word in the place
 * of the scope or of a key that must be given, because those may start with dashes too.
 */
export function splitOptions(
  line: readonly Buffer[],
  command: Command | undefined,
  nameLength: number,
): [Buffer[], CommandOptions] {
  const words = [...line];
  if (command === undefined) return [words, {}];
  const known: OptionName[] = [
    ...flagsOf(command),
    ...(command.name.startsWith('limit ') ? (['hashed'] as const) : []),
  ];
  const least = nameLength + (command === LIST_EVENTS ? 0 : command === CLEAR || !command.hasKey ? 1 : 2);
  const flagAt = (back: number): OptionName | undefined =>
    words.length - back >= least ? known.find((name) => String(words.at(-back)) === `--${name}`) : undefined;
  const options: Record<string, string | boolean> = {};
  for (;;) {
    const [last, beforeLast] = [flagAt(1), flagAt(2)];
    if (beforeLast !== undefined && !SWITCHES.includes(beforeLast))
      options[beforeLast] = String(words.splice(-2)[1]);
    else if (last !== undefined && SWITCHES.includes(last)) options[last] = words.pop() !== undefined;
    else return [words, options];
  }
}
