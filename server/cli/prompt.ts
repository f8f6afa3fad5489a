// Runs the interactive prompt, which `sider` opens on a terminal when it is given no command.
import { createInterface } from 'node:readline';
import { badArgument } from '../../protocol/errors.js';
import { textOf } from '../../protocol/quote.js';
import { COMMAND_HELP, type CommandHelp, FIRST_WORDS, helpOn } from './command-help.js';
import { ASSUME_YES, confirmOn, declined } from './confirm.js';
import { EXIT } from './exit-codes.js';
import { HISTORY_LINES, loadHistory, saveHistory } from './history.js';
import { sizeOfScope } from './lookups.js';
import { missingScopeHint, repeatedScopeNote, withScope } from './prompt-scope.js';
import { emptyScopeNote } from './removals.js';
import type { Runner } from './runner.js';
import { unknownCommand } from './unknown-command.js';
import { splitWords } from './words.js';

const GENERAL_HELP = `
Redis's commands work too, with the scope first; help set explains one.
Durations are like 500ms, 30s, 10m, 1h30m or 7d. Quote a word that has spaces.
Tab completes, the arrows recall, Ctrl-C ends a wait, and exit or Ctrl-D leaves.`;

const PROMPT_HELP: readonly CommandHelp[] = [
  {
    name: 'use',
    usage: 'use [scope]',
    summary: 'Leave this scope out of later commands; with no scope, stop that',
  },
  { name: 'help', usage: 'help [command]', summary: 'List the commands, or explain one' },
  { name: 'exit', usage: 'exit', summary: 'Leave the prompt' },
];

const SHOWN_SCOPE_BYTES = 30;

/** Completes a command's name, and each argument from the words at the same position in the history. */
export function complete(line: string, history: readonly string[]): [string[], string] {
  const words = line.trimStart().split(/ +/);
  const position = words.length - 1;
  const partial = words[position]!;
  const earlier = history.map((past) => past.trim().split(/ +/));
  // A key belongs to its scope, whichever command used it.
  const related = earlier.filter((past) =>
    words.slice(1, position).every((word, at) => past[at + 1] === word),
  );
  const subcommands = helpOn([words[0]!]).flatMap(({ name }) => name.split(' ')[1] ?? []);
  let known = related.flatMap((past) => past[position] ?? []);
  if (position === 0) known = [...FIRST_WORDS, ...PROMPT_HELP.map(({ name }) => name)];
  else if (words[0] === 'help') known = FIRST_WORDS;
  else if (position === 1 && subcommands.length > 0) known = subcommands;
  return [[...new Set(known)].filter((word) => word.startsWith(partial)).map((word) => `${word} `), partial];
}

function help(topic: Buffer[]): string {
  const own = PROMPT_HELP.filter(({ name }) => name === String(topic[0]).toLowerCase());
  const shown = topic.length === 0 ? [...COMMAND_HELP, ...PROMPT_HELP] : [...helpOn(topic), ...own];
  if (shown.length === 0) throw unknownCommand(topic);
  const rows = shown.map(({ usage, summary }) => `${usage}\n    ${summary}`);
  return [...rows, ...(topic.length === 0 ? [GENERAL_HELP] : [])].join('\n');
}

/** Runs the lines of one prompt, and remembers its scope. */
class PromptSession {
  readonly #runner: Runner;
  #scope: Buffer | undefined = undefined;

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  get prompt(): string {
    return this.#scope === undefined
      ? 'sider> '
      : `sider ${textOf(this.#scope, SHOWN_SCOPE_BYTES) || '""'}> `;
  }

  /** Returns false if the line is `exit` or `quit`. */
  async run(line: string): Promise<boolean> {
    try {
      const words = splitWords(Buffer.from(line));
      const name = words[0]?.toString().toLowerCase();
      if (name === 'exit' || name === 'quit') return false;
      if (name === 'help') console.log(help(words.slice(1)));
      else if (name === 'use') await this.#use(words.slice(1));
      else if (name !== undefined) await this.#runCommand(words);
    } catch (error) {
      this.#runner.reportError(error);
    }
    return true;
  }

  async #use([scope, ...extra]: Buffer[]): Promise<void> {
    if (extra.length > 0)
      throw badArgument('too many arguments (quote one that has spaces); usage: use [scope]');
    this.#scope = scope;
    if (scope !== undefined && (await sizeOfScope(await this.#runner.connect(), scope)) === 0)
      this.#runner.printer.note(emptyScopeNote(scope, 'is'));
  }

  async #runCommand(words: Buffer[]): Promise<void> {
    const [runner, scope] = [this.#runner, this.#scope];
    const exitCode = await runner.run(scope === undefined ? words : withScope(words, scope));
    if (scope !== undefined) runner.printer.note(repeatedScopeNote(words, scope));
    else if (exitCode === EXIT.usage) runner.printer.note(missingScopeHint(words));
  }
}

export async function runPrompt(runner: Runner, url: string): Promise<number> {
  await runner.connect().then(
    () => console.log(`Connected to ${url}. Type help for the commands.`),
    (error: unknown) => runner.reportError(error),
  );
  let history = loadHistory();
  let isBusy = false;
  let isOpen = true;
  let isAsking = false;
  const session = new PromptSession(runner);
  const terminal = createInterface({
    input: process.stdin,
    output: process.stdout,
    prompt: session.prompt,
    history,
    historySize: HISTORY_LINES,
    completer: (line: string) => complete(line, history),
  });
  if (runner.confirm !== ASSUME_YES) {
    runner.confirm = async (question) => {
      if (!isOpen) throw declined();
      isAsking = true;
      await confirmOn(terminal, question).finally(() => (isAsking = false));
    };
  }
  terminal.on('history', (lines) => {
    // An answer is not a command, and a hashed key may be a credential, so neither is recalled.
    const [newest = ''] = lines;
    if (isAsking || newest.includes('--hashed') || (runner.isHashed && newest.includes(':'))) lines.shift();
    saveHistory((history = lines));
  });
  terminal.on('close', () => (isOpen = false));
  terminal.on('SIGINT', () => {
    if (isBusy) return void runner.close();
    if (terminal.line === '') return terminal.close();
    terminal.write(null, { ctrl: true, name: 'e' });
    terminal.write(null, { ctrl: true, name: 'u' });
  });
  terminal.prompt();
  for await (const line of terminal) {
    isBusy = true;
    if (!(await session.run(line))) break;
    isBusy = false;
    terminal.setPrompt(session.prompt);
    if (isOpen) terminal.prompt();
  }
  if (!isOpen) console.log();
  terminal.close();
  return EXIT.done;
}
