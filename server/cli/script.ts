import { EXIT } from './exit-codes.js';
import { linesOf } from './lines.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

/** After these, the lines that follow could not run, or would run on a state that nobody knows. */
const FATAL: readonly number[] = [EXIT.unreachable, EXIT.outcomeUnknown, EXIT.interrupted];

/** Runs each line in turn, going on past one that is wrong or refused. Gives the last failure's exit code. */
export async function runScript(runner: Runner, input: AsyncIterable<Buffer>): Promise<number> {
  let exitCode: number = EXIT.done;
  let lineNumber = 0;
  for await (const line of linesOf(input)) {
    const code = await runLine(runner, line, ++lineNumber);
    if (FATAL.includes(code)) return code;
    if (code !== EXIT.done && code !== EXIT.nil) exitCode = code;
  }
  return exitCode;
}

async function runLine(runner: Runner, line: Buffer, lineNumber: number): Promise<number> {
  try {
    const words = splitWords(line);
    return words.length === 0 ? EXIT.done : await runner.run(words, lineNumber);
  } catch (error) {
    return runner.reportError(error, lineNumber);
  }
}
