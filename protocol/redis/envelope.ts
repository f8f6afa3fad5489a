// Three commands of version 2 carry other commands. REDIS holds the name and arguments of a Redis command, BATCH holds
// whole frames, and LIMIT TAKE ALL holds the fields of several takes.
import type { Command } from '../commands/declaration.js';
import { BATCH, LIMIT_SHADOW, LIMIT_TAKE, LIMIT_TAKE_ALL, REDIS_CALL } from '../commands/index.js';
import { badArgument, SiderError } from '../errors.js';
import { MAX_TAKES } from '../rules/limit/quota.js';
import { NO_BYTES } from '../wire/bytes.js';
import { FieldReader } from '../wire/field-reader.js';
import { FrameSplitter } from '../wire/frame-splitter.js';
import { readAllFields, readRequest } from '../wire/read-request.js';
import { describeAddress, idOf, Request } from '../wire/request.js';
import { checkArity, unknownRedisCommand } from './errors.js';
import { REDIS, redisCommandNamed } from './table.js';

export const MAX_ARGS = 1024 * 1024;
export const MAX_BATCH_COMMANDS = 100_000;

/** Lower bounds than those, for a server with a small heap. They are checked while the request is decoded. */
export interface EnvelopeBounds {
  /** The most words in one command, or in all the commands of a batch. */
  readonly maxWords: number;
  readonly maxCommands: number;
  tooLarge(): SiderError;
}

const reader = new FieldReader();

/** Turns a REDIS request into the command that it carries, and decodes the `parts` of the other two. */
export function unwrapRequest(request: Request, bounds?: EnvelopeBounds): void {
  if (request.command === REDIS_CALL) readRedisCall(request, bounds, 0);
  else if (request.command === BATCH) readBatch(request, bounds);
  else if (request.command === LIMIT_TAKE_ALL) readTakes(request);
}

/** Whether a command may be part of a batch. SAVE may not, because it cannot reply at once. */
export function isAllowedInBatch(command: Command): boolean {
  return command.redis === undefined ? command.isBatchable : command !== REDIS.save;
}

function readRedisCall(request: Request, bounds: EnvelopeBounds | undefined, earlierWords: number): void {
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
    if (bounds !== undefined && earlierWords + slot >= bounds.maxWords) throw bounds.tooLarge();
    request.setRange(slot, reader.skip('word', reader.uint32('length of a word')), reader.at);
  }
  reader.reset(NO_BYTES, 0, 0);
  request.setCommand(command, slot);
  checkArity(request);
}

function readBatch(request: Request, bounds: EnvelopeBounds | undefined): void {
  let words = 0;
  const splitter = new FrameSplitter(Infinity, 2);
  const parts: Request[] = [];
  for (splitter.push(request.range(BATCH.slot.frames)); splitter.next();) {
    if (parts.length === MAX_BATCH_COMMANDS)
      throw new SiderError('TOO_MANY', `a batch has at most ${MAX_BATCH_COMMANDS} commands`);
    if (parts.length === bounds?.maxCommands) throw bounds.tooLarge();
    const part = new Request();
    readRequest(splitter.type, splitter.content, part);
    if (part.command === REDIS_CALL) readRedisCall(part, bounds, words);
    words += part.fieldCount;
    if (!isAllowedInBatch(part.command))
      throw new SiderError('UNSUPPORTED', `${part.command.name} cannot be part of a batch`);
    parts.push(part);
  }
  if (splitter.unreadBytes > 0) throw badArgument('the batch ends inside a frame');
  request.parts = parts;
}

function readTakes(request: Request): void {
  const { takes, shadow } = LIMIT_TAKE_ALL.slot;
  const content = new FieldReader();
  const parts: Request[] = [];
  const ids = new Set<string>();
  for (content.reset(request.bytes, request.start(takes), request.end(takes)); content.remaining > 0;) {
    if (parts.length === MAX_TAKES)
      throw new SiderError('TOO_MANY', `at most ${MAX_TAKES} keys can be charged together`);
    const part = new Request();
    readAllFields(request.number(shadow) > 0 ? LIMIT_SHADOW : LIMIT_TAKE, content, part);
    if (ids.add(idOf(part)).size < parts.push(part))
      throw badArgument(`${describeAddress(part)} is charged twice`);
  }
  request.parts = parts;
}
