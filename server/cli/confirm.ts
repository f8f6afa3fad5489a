// Asks a person at a terminal before something that cannot be undone.
import { createInterface, type Interface } from 'node:readline';
import { SiderError } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';

/** A terminal may have nobody at it, as under `ssh -t`. No answer for this long counts as no. */
const ANSWER_WAIT_MS = 60_000;

/** Resolves if the user agrees, and rejects with `CANCELLED` otherwise. */
export type Confirm = (question: string) => Promise<void>;

/** Asks nothing, as for a script or with `--yes`. */
export const ASSUME_YES: Confirm = () => Promise.resolve();

export async function confirmOn(terminal: Interface, question: string): Promise<void> {
  const asking = new AbortController();
  const decline = (): void => asking.abort();
  const timer = setTimeout(decline, ANSWER_WAIT_MS);
  terminal.on('close', decline).on('SIGINT', decline);
  process.on('SIGTERM', decline);
  const answer = await new Promise<string>((resolve) => {
    asking.signal.addEventListener('abort', () => resolve(''));
    terminal.question(`${printable(question)} [y/N] `, { signal: asking.signal }, resolve);
  });
  clearTimeout(timer);
  terminal.off('close', decline).off('SIGINT', decline);
  process.off('SIGTERM', decline);
  if (!/^y(es)?$/i.test(answer.trim())) throw declined();
}

export function declined(): SiderError {
  return new SiderError('CANCELLED', 'nothing was changed; --yes skips the question');
}

/** Asks only if the input and both outputs are a terminal. Anything else is taken to be a script. */
export const confirmInTerminal: Confirm = async (question) => {
  const { stdin, stdout, stderr } = process;
  if (!stdin.isTTY || !stdout.isTTY || !stderr.isTTY) return;
  const terminal = createInterface({ input: stdin, output: stderr });
  await confirmOn(terminal, question).finally(() => terminal.close());
};
