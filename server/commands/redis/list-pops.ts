import { countAt, optionAt, slotsFrom } from '../../../protocol/redis/args.js';
import { popWaitMs } from '../../../protocol/redis/blocking.js';
import { syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { ByteList, checkReplySize, NULL_ARRAY } from '../../../protocol/wire/items.js';
import { KEY_SLOT, type Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED, SKIPPED } from '../../engine/waiters.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { type Side, ValueQueue } from '../../keyspace/value-queue.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { popValues, queueType, replyWithValue, saveQueue } from '../queue.js';
import { findOfType, replyUnchanged } from './lookup.js';

function popHandler(side: Side): Handler {
  return (request, session, context) => {
    if (request.fieldCount > 3) throw wrongArity(request.command.name);
    const count = request.has(2) ? countAt(request, 2, 'value is out of range, must be positive') : undefined;
    const entry = findOfType(queueType, request, context);
    if (entry === ABSENT)
      return replyUnchanged(request, session, context, count === undefined ? null : NULL_ARRAY);
    if (count === undefined)
      return popValues(entry, request, side, 1, replyWithValue(request, session), context);
    if (count === 0) return replyUnchanged(request, session, context, []);
    const list = new ByteList();
    popValues(entry, request, side, count, list.add, context);
    session.item(request.id, list);
  };
}

/** Blocks a command until one of its keys holds a list. */
function blockOnLists(
  request: Request,
  session: Session,
  context: Context,
  ms: number,
  keySlots: number[],
  serve: (blocked: Request, entry: Entry) => void,
): void {
  const retry = (blocked: Request): number => {
    const entry = context.keyspace.find(blocked, context.nowMs);
    if (entry === ABSENT) return Infinity;
    if (context.keyspace.typeOf(entry) !== queueType) return SKIPPED;
    serve(blocked, entry);
    return ANSWERED;
  };
  context.markUnchanged();
  context.waiters.block(request, session, { ms, retry, keySlots, timeoutReply: NULL_ARRAY });
}

function blockingPopHandler(side: Side): Handler {
  return (request, session, context) => {
    const ms = popWaitMs(request);
    const keySlots = slotsFrom(request, 1).slice(0, -1);
    const serve = (served: Request, entry: Entry): void => {
      const pair = new ByteList();
      pair.add(served.bytes, served.keyStart, served.keyEnd);
      popValues(entry, served, side, 1, pair.add, context);
      session.item(served.id, pair);
      // The request is rewritten as a plain pop, so that the journal and WATCH see a write to this key only.
      served.setRange(KEY_SLOT, served.keyStart, served.keyEnd);
      served.setCommand(side === 'left' ? REDIS.lpop : REDIS.rpop, 2);
    };
    for (const slot of keySlots) {
      const entry = findOfType(queueType, request.at(slot), context);
      if (entry !== ABSENT) return serve(request, entry);
    }
    if (context.mayBlock) blockOnLists(request, session, context, ms, keySlots, serve);
    else replyUnchanged(request, session, context, NULL_ARRAY);
  };
}

function sideAt(request: Request, slot: number): Side {
  const side = optionAt(request, slot);
  if (side === 'left' || side === 'right') return side;
  throw syntaxError();
}

function move(request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const [from, to] = request.has(4) ? [sideAt(request, 3), sideAt(request, 4)] : (['right', 'left'] as const);
  const ms = request.command.redis!.blocks ? popWaitMs(request) : 0;
  const serve = (served: Request, source: Entry): void => {
    const target = findOfType(queueType, served.at(2), context);
    const sourceValues = keyspace.objectOf(queueType, source);
    const targetValues = target === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, target);
    let value = NO_BYTES;
    sourceValues.walk(from, 0, 1, (bytes, start, end) => (value = Buffer.from(bytes.subarray(start, end))));
    checkReplySize(value.length);
    // A move into an existing queue is never refused, so that workers can drain a full server.
    if (target === ABSENT) keyspace.memory.check();
    sourceValues.drop(from, 1);
    targetValues.push(to, value, 0, value.length);
    saveQueue(targetValues, target, served, context);
    saveQueue(sourceValues, source, served, context);
    session.item(served.id, value);
  };
  const source = findOfType(queueType, request, context);
  if (source !== ABSENT) serve(request, source);
  else if (ms > 0 && context.mayBlock) blockOnLists(request, session, context, ms, [KEY_SLOT], serve);
  else replyUnchanged(request, session, context, null);
}

export const listPopHandlers = redisHandlers({
  lpop: popHandler('left'),
  rpop: popHandler('right'),
  blpop: blockingPopHandler('left'),
  brpop: blockingPopHandler('right'),
  lmove: move,
  rpoplpush: move,
  blmove: move,
  brpoplpush: move,
});
