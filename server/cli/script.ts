import { EXIT } from './exit-codes.js';
import { linesOf } from './lines.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

/** A script stops at these codes, because its later lines could not run, or would run on an unknown state. */
const FATAL: readonly number[] = [EXIT.unreachable, EXIT.outcomeUnknown, EXIT.interrupted];

/**
 * Runs each piped line in turn, and continues after one that is invalid or refused. Returns the exit code of
 * the last failure.
 */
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
