// Two commands of version 2 carry other commands. REDIS holds the name and arguments of a Redis command, and
// BATCH holds whole frames.
import type { Command } from '../commands/declaration.js';
import { BATCH, REDIS_CALL } from '../commands/index.js';
import { badArgument, SiderError } from '../errors.js';
import { NO_BYTES } from '../wire/bytes.js';
import { FieldReader } from '../wire/field-reader.js';
import { FrameSplitter } from '../wire/frame-splitter.js';
import { readRequest } from '../wire/read-request.js';
import { Request } from '../wire/request.js';
import { checkArity, unknownRedisCommand } from './errors.js';
import { REDIS, redisCommandNamed } from './table.js';

export const MAX_ARGS = 1024 * 1024;
export const MAX_BATCH_COMMANDS = 100_000;

const reader = new FieldReader();

/** Turns a REDIS request into the command that it carries, and decodes a BATCH into its `parts`. */
export function unwrapRequest(request: Request): void {
  if (request.command === REDIS_CALL) readRedisCall(request);
  else if (request.command === BATCH) readBatch(request);
}

/** Whether a command may be part of a batch. SAVE may not, because it cannot reply at once. */
export function isAllowedInBatch(command: Command): boolean {
  return command.redis === undefined ? command.isBatchable : command !== REDIS.save;
}

function readRedisCall(request: Request): void {
  const { words } = REDIS_CALL.slot;
  reader.reset(request.bytes, request.start(words), request.end(words));
  const name = reader.text('name of the command');
  const command = redisCommandNamed(name);
  if (command === undefined) throw unknownRedisCommand(Buffer.from(name).toString('latin1'));
  if (command.redis!.isConnectionCommand)
    throw new SiderError('UNSUPPORTED', `${command.name} works only on the RESP port`);
  let slot = 1;
  for (; reader.remaining > 0; slot++) {
    if (slot === MAX_ARGS) throw new SiderError('TOO_MANY', `a command has at most ${MAX_ARGS} words`);
    request.setRange(slot, reader.skip('word', reader.uint32('length of a word')), reader.at);
  }
  reader.reset(NO_BYTES, 0, 0);
  request.setCommand(command, slot);
  checkArity(request);
}

function readBatch(request: Request): void {
  const splitter = new FrameSplitter(Infinity, 2);
  const parts: Request[] = [];
  for (splitter.push(request.range(BATCH.slot.frames)); splitter.next();) {
    if (parts.length === MAX_BATCH_COMMANDS)
      throw new SiderError('TOO_MANY', `a batch has at most ${MAX_BATCH_COMMANDS} commands`);
    const part = new Request();
    readRequest(splitter.type, splitter.content, part);
    if (part.command === REDIS_CALL) readRedisCall(part);
    if (!isAllowedInBatch(part.command))
      throw new SiderError('UNSUPPORTED', `${part.command.name} cannot be part of a batch`);
    parts.push(part);
  }
  if (splitter.unreadBytes > 0) throw badArgument('the batch ends inside a frame');
  request.parts = parts;
}
