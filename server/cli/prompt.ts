// Runs the interactive prompt, which `sider` opens on a terminal when it is given no command.
import { createInterface } from 'node:readline';
import { EXIT } from './exit-codes.js';
import { HISTORY_LINES, loadHistory, saveHistory } from './history.js';
import { COMMAND_HELP, FIRST_WORDS, helpOn, unknownCommand } from './invocation.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

const GENERAL_HELP = `
Durations are like 500ms, 30s, 10m, 1h or 7d. Quote a word that has spaces.
Tab completes, the arrows recall, Ctrl-C ends a wait, and exit or Ctrl-D leaves.`;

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
  if (position === 0) known = [...FIRST_WORDS, 'help', 'exit'];
  else if (words[0] === 'help') known = FIRST_WORDS;
  else if (position === 1 && subcommands.length > 0) known = subcommands;
  return [[...new Set(known)].filter((word) => word.startsWith(partial)).map((word) => `${word} `), partial];
}

function help(topic: Buffer[]): string {
  const shown = topic.length === 0 ? COMMAND_HELP : helpOn(topic);
  if (shown.length === 0) throw unknownCommand(topic[0]!);
  const rows = shown.map(({ usage, summary }) => `${usage}\n    ${summary}`);
  return [...rows, ...(topic.length === 0 ? [GENERAL_HELP] : [])].join('\n');
}

/** Returns false if the line is `exit` or `quit`. */
async function runLine(runner: Runner, line: string): Promise<boolean> {
  try {
    const words = splitWords(Buffer.from(line));
    const name = words[0]?.toString().toLowerCase();
    if (name === 'exit' || name === 'quit') return false;
    if (name === 'help') console.log(help(words.slice(1)));
    else if (name !== undefined) await runner.run(words);
  } catch (error) {
    runner.reportError(error);
  }
  return true;
}

export async function runPrompt(runner: Runner, url: string): Promise<number> {
  await runner.connect().then(
    () => console.log(`Connected to ${url}. Type help for the commands.`),
    (error: unknown) => runner.reportError(error),
  );
  let history = loadHistory();
  let isBusy = false;
  let isOpen = true;
  const terminal = createInterface({
    input: process.stdin,
    output: process.stdout,
    prompt: 'sider> ',
    history,
    historySize: HISTORY_LINES,
    completer: (line: string) => complete(line, history),
  });
  terminal.on('history', (lines) => saveHistory((history = lines)));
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
    if (!(await runLine(runner, line))) break;
    isBusy = false;
    if (isOpen) terminal.prompt();
  }
  if (!isOpen) console.log();
  terminal.close();
  return EXIT.done;
}
