// Runs `sider batch`.
import { prepareCall } from '../../clients/typescript/src/transport/prepare-call.js';
import { BATCH } from '../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { MAX_BATCH_COMMANDS } from '../../protocol/redis/envelope.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { writeRequest } from '../../protocol/wire/write-request.js';
import { EXIT } from './exit-codes.js';
import { type Invocation, parseInvocation } from './invocation.js';
import { linesOf } from './lines.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

/** Runs the lines as one batch. If a line cannot be parsed, none of them runs. */
export async function batch(runner: Runner, input: AsyncIterable<Buffer>): Promise<number> {
  const steps: (Invocation & { line: number })[] = [];
  let line = 0;
  for await (const text of linesOf(input)) {
    line++;
    try {
      const words = splitWords(text);
      if (words.length > 0) steps.push({ ...parseInvocation(words), line });
      if (steps.length > MAX_BATCH_COMMANDS)
        throw badArgument(`a batch has at most ${MAX_BATCH_COMMANDS} commands`);
    } catch (error) {
      return runner.reportError(error, line);
    }
  }
  const frames = new FrameWriter();
  for (const { command, args, line } of steps) {
    const [sent, fields] = prepareCall(command, args);
    writeRequest(frames, sent, line, fields);
  }
  const replies = (await (await runner.connect()).call(BATCH, frames.take())) as Reply[];
  let exitCode: number = EXIT.done;
  for (const [at, reply] of replies.entries()) {
    if (reply instanceof SiderError) exitCode = runner.reportError(reply, steps[at]!.line);
    else runner.printer.result(steps[at]!.command, reply);
  }
  return exitCode;
}
