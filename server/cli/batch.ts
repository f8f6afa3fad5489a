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
import { type Invocation, parseLine } from './invocation.js';
import { linesOf } from './lines.js';
import { OWN_COMMANDS } from './own-commands.js';
import type { Runner } from './runner.js';
import { splitWords } from './words.js';

/** This many lines look for their keys' hashed forms at a time. */
const LOOKUPS_AT_ONCE = 1000;

/** Runs the lines as one batch. If a line cannot be parsed, none of them runs. */
export async function batch(runner: Runner, input: AsyncIterable<Buffer>): Promise<number> {
  const steps: (Invocation & { line: number; isHashed: boolean })[] = [];
  let line = 0;
  for await (const text of linesOf(input)) {
    line++;
    try {
      const words = splitWords(text);
      if (words.length === 0) continue;
      const [invocation, { hashed = runner.isHashed }] = parseLine(words);
      if (OWN_COMMANDS.includes(invocation.command))
        throw badArgument(`${invocation.command.name} cannot be part of a batch`);
      steps.push({ ...invocation, line, isHashed: hashed });
      if (steps.length > MAX_BATCH_COMMANDS)
        throw badArgument(`a batch has at most ${MAX_BATCH_COMMANDS} commands`);
    } catch (error) {
      return runner.reportError(error, line);
    }
  }
  const client = await runner.connect();
  const hasLimits = steps.some(({ command }) => command.name.startsWith('limit '));

  const resolved: ResolvedKey[] = [];
  for (let at = 0; at < steps.length; at += LOOKUPS_AT_ONCE) {
    const some = steps.slice(at, at + LOOKUPS_AT_ONCE);
    resolved.push(
      ...(await Promise.all(
        some.map((step) => resolveKey(step, client, { isHashed: step.isHashed, mayAppear: hasLimits })),
      )),
    );
  }
  // A key's other forms go with its line, to keep the order. They follow the batch if they would make it too long,
  // or would be its only limit commands, which a node refuses in a batch.
  const withOthers = resolved.flatMap(({ main, others }) => [main, ...others]);
  const othersJoinBatch = hasLimits && withOthers.length <= MAX_BATCH_COMMANDS;
  const frames = new FrameWriter();
  for (const [at, { main, others }] of resolved.entries()) {
    for (const { command, args } of othersJoinBatch ? [main, ...others] : [main]) {
      const [sent, fields] = prepareCall(command, args);
      writeRequest(frames, sent, steps[at]!.line, fields);
    }
  }
  const replies = (await client.call(BATCH, frames.take())) as Reply[];
  const later: Invocation[] = [];
  let exitCode: number = EXIT.done;
  let next = 0;
  for (const [at, { others }] of resolved.entries()) {
    const [reply, ...otherReplies] = replies.slice(next, (next += 1 + (othersJoinBatch ? others.length : 0)));
    if (reply instanceof SiderError) {
      exitCode = runner.reportError(reply, steps[at]!.line);
      continue;
    }
    runner.printer.result(steps[at]!.command, reply!);
    for (const other of otherReplies) if (other instanceof SiderError) runner.noteUnchangedForm(other);
    if (!othersJoinBatch) later.push(...others);
  }
  await runner.sendToOtherForms(later, client);
  return exitCode;
}
