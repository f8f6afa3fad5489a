import type { Command } from '../../protocol/commands/declaration.js';
import { SiderError } from '../../protocol/errors.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Item, typeOfItem, writeItem } from '../../protocol/wire/items.js';
import { readReply, type Reply } from '../../protocol/wire/replies.js';
import { requestFor } from '../../protocol/wire/request.js';
import { nextTurn } from '../../runtime/real-timers.js';
import type { Engine } from '../engine/engine.js';
import { ReplyCollector } from '../engine/reply-collector.js';
import { NULL_SESSION } from '../engine/session.js';

/** A longer list is made, converted and used in three turns of the event loop, so that requests run in between. */
const MAX_ROWS_IN_ONE_TURN = 100;

/**
 * Runs a command on the engine as a client would. It resolves with the reply once the journal has stored any
 * pending writes.
 */
export async function callEngine(
  engine: Engine,
  command: Command,
  ...args: (Uint8Array | string | number)[]
): Promise<Reply> {
  const request = requestFor(
    command,
    ...args.map((arg) => (typeof arg === 'object' ? arg : Buffer.from(`${arg}`))),
  );
  let session = NULL_SESSION;
  const item = await new Promise<Item>((resolve) => {
    engine.readClock();
    engine.execute(request, (session = new ReplyCollector(resolve)));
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
