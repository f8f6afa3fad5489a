// Runs `sider batch`.
import { prepareCall } from '../../clients/typescript/src/transport/prepare-call.js';
import { BATCH } from '../../protocol/commands/index.js';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { MAX_BATCH_COMMANDS } from '../../protocol/redis/envelope.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { writeRequest } from '../../protocol/wire/write-request.js';
import { EXIT } from './exit-codes.js';
import { type ResolvedKey, resolveKey } from './hashed-keys.js';
import { type Invocation, parseInvocation } from './invocation.js';
import { linesOf } from './lines.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

/** This many lines look for their keys' hashed forms at a time. */
const LOOKUPS_AT_ONCE = 1000;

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
  const client = await runner.connect();
  const resolved: ResolvedKey[] = [];
  for (let at = 0; at < steps.length; at += LOOKUPS_AT_ONCE) {
    const some = steps.slice(at, at + LOOKUPS_AT_ONCE);
    resolved.push(...(await Promise.all(some.map((step) => resolveKey(step, client, runner.isHashed)))));
  }
  const frames = new FrameWriter();
  for (const [at, { main }] of resolved.entries()) {
    const [sent, fields] = prepareCall(main.command, main.args);
    writeRequest(frames, sent, steps[at]!.line, fields);
  }
  const replies = (await client.call(BATCH, frames.take())) as Reply[];
  let exitCode: number = EXIT.done;
  for (const [at, reply] of replies.entries()) {
    if (reply instanceof SiderError) exitCode = runner.reportError(reply, steps[at]!.line);
    else runner.printer.result(steps[at]!.command, reply);
  }
  // These follow the batch, so that they cannot make it too long.
  const others = resolved.flatMap((step, at) => (replies[at] instanceof SiderError ? [] : step.others));
  await runner.sendToOtherForms(others, client);
  return exitCode;
}
