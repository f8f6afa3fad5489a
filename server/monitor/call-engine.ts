import type { Command } from '../../protocol/commands/declaration.js';
import { SiderError } from '../../protocol/errors.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { HEADER_BYTES } from '../../protocol/wire/frame.js';
import { type Item, typeOfItem, writeItem } from '../../protocol/wire/items.js';
import { readRequest } from '../../protocol/wire/read-request.js';
import { readReply, type Reply } from '../../protocol/wire/replies.js';
import { Request, requestFor } from '../../protocol/wire/request.js';
import { writeRequest } from '../../protocol/wire/write-request.js';
import { nextTurn } from '../../runtime/real-timers.js';
import { authorize } from '../access/authorize.js';
import type { Engine } from '../engine/engine.js';
import { ReplyCollector } from '../engine/reply-collector.js';
import { type Caller, NULL_SESSION } from '../engine/session.js';

/** A longer list is made, converted and used in three turns of the event loop, so that requests run in between. */
const MAX_ROWS_IN_ONE_TURN = 100;

type Argument = Uint8Array | string | number | undefined;

/** Runs a command. For a Redis command, pass the scope and then the arguments. */
export type EngineCall = (command: Command, ...args: Argument[]) => Promise<Reply>;

/** Runs a command as the server itself, with every right. */
export function callEngine(engine: Engine, command: Command, ...args: Argument[]): Promise<Reply> {
  return run(engine, undefined, command, args);
}

/** Returns a function that runs commands with the caller's rights, and in the caller's name. */
export function engineCallFor(engine: Engine, caller: Caller): EngineCall {
  return (command, ...args) => run(engine, caller, command, args);
}

function requestOf(command: Command, args: readonly Argument[]): Request {
  if (command.redis !== undefined)
    return requestFor(command, ...args.map((arg) => (typeof arg === 'object' ? arg : Buffer.from(`${arg}`))));
  const [writer, reader, request] = [new FrameWriter(), new FieldReader(), new Request()];
  writeRequest(writer, command, 1, args);
  reader.reset(writer.bytes, HEADER_BYTES, writer.length);
  readRequest(command.type, reader, request);
  return request;
}

/** Resolves with the reply once the journal has stored any pending writes. */
async function run(
  engine: Engine,
  caller: Caller | undefined,
  command: Command,
  args: readonly Argument[],
): Promise<Reply> {
  const request = requestOf(command, args);
  if (caller !== undefined) authorize(caller.user, request);
  let session = NULL_SESSION;
  const item = await new Promise<Item>((resolve) => {
    engine.readClock();
    engine.execute(request, (session = new ReplyCollector(resolve, undefined, caller)));
  });
  engine.endSession(session, SESSION_ENDED, () => {});
  const commitError = engine.barrier.isPending
    ? await new Promise<SiderError | undefined>((release) => engine.barrier.hold({ release }))
    : undefined;
  if (item instanceof SiderError) throw item;
  if (commitError !== undefined && command.writes) throw commitError;
  if (!Array.isArray(item) || item.length <= MAX_ROWS_IN_ONE_TURN) return toReply(item);
  await nextTurn();
  const reply = toReply(item);
  await nextTurn();
  return reply;
}

function toReply(item: Item): Reply {
  const [writer, reader] = [new FrameWriter(), new FieldReader()];
  writeItem(writer, item);
  reader.reset(writer.bytes, 0, writer.length);
  return readReply(typeOfItem(item), reader);
}

const SESSION_ENDED = new SiderError('CANCELLED', 'the request has been answered');
