import { syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { popWaitMs } from '../../../protocol/redis/waits.js';
import { countAt, optionAt, slotsFrom } from '../../../protocol/redis/words.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { ByteList, NO_LIST } from '../../../protocol/wire/items.js';
import { KEY_SLOT, type Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED, PASSED } from '../../engine/waiters.js';
import { ABSENT, type Entry } from '../../keyspace/keyspace.js';
import { type Side, ValueQueue } from '../../keyspace/value-queue.js';
import { type Context, type Meaning, redisMeanings } from '../meaning.js';
import { asValue, handOver, queueType, saveQueue } from '../queue.js';
import { findKind, unchanged } from './lookup.js';

function popping(side: Side): Meaning {
  return (request, session, context) => {
    if (request.fieldCount > 3) throw wrongArity(request.command.name);
    const count = request.has(2) ? countAt(request, 2, 'value is out of range, must be positive') : undefined;
    const entry = findKind(queueType, request, context);
    if (entry === ABSENT) return unchanged(request, session, context, count === undefined ? null : NO_LIST);
    if (count === undefined) return handOver(entry, request, side, 1, asValue(request, session), context);
    if (count === 0) return unchanged(request, session, context, []);
    const list = new ByteList();
    handOver(entry, request, side, count, list.add, context);
    session.item(request.id, list);
  };
}

/** Parks a command until one of its keys holds a list. */
function awaitList(
  request: Request,
  session: Session,
  context: Context,
  ms: number,
  keySlots: number[],
  serve: (parked: Request, entry: Entry) => void,
): void {
  const retry = (parked: Request): number => {
    const entry = context.keyspace.find(parked, context.nowMs);
    if (entry === ABSENT) return Infinity;
    if (context.keyspace.typeOf(entry) !== queueType) return PASSED;
    serve(parked, entry);
    return ANSWERED;
  };
  context.skipRecord();
  context.waiters.park(request, session, { ms, retry, keySlots, late: NO_LIST });
}

function poppingFirst(side: Side): Meaning {
  return (request, session, context) => {
    const ms = popWaitMs(request);
    const keySlots = slotsFrom(request, 1).slice(0, -1);
    const serve = (served: Request, entry: Entry): void => {
      const pair = new ByteList();
      pair.add(served.bytes, served.keyStart, served.keyEnd);
      handOver(entry, served, side, 1, pair.add, context);
      session.item(served.id, pair);
      // The journal and WATCH are to hear of this key alone.
      served.setRange(KEY_SLOT, served.keyStart, served.keyEnd);
      served.become(side === 'left' ? REDIS.lpop : REDIS.rpop, 2);
    };
    for (const slot of keySlots) {
      const entry = findKind(queueType, request.at(slot), context);
      if (entry !== ABSENT) return serve(request, entry);
    }
    if (context.mayWait) awaitList(request, session, context, ms, keySlots, serve);
    else unchanged(request, session, context, NO_LIST);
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
  const ms = request.command.words!.waits ? popWaitMs(request) : 0;
  const serve = (served: Request, source: Entry): void => {
    const target = findKind(queueType, served.at(2), context);
    if (target === ABSENT) keyspace.room.check();
    const giver = keyspace.objectOf(queueType, source);
    const taker = target === ABSENT ? new ValueQueue() : keyspace.objectOf(queueType, target);
    let value = NO_BYTES;
    giver.walk(from, 0, 1, (bytes, start, end) => (value = Buffer.from(bytes.subarray(start, end))));
    giver.drop(from, 1);
    taker.push(to, value, 0, value.length);
    saveQueue(taker, target, served, context);
    saveQueue(giver, source, served, context);
    session.item(served.id, value);
  };
  const source = findKind(queueType, request, context);
  if (source !== ABSENT) serve(request, source);
  else if (ms > 0 && context.mayWait) awaitList(request, session, context, ms, [KEY_SLOT], serve);
  else unchanged(request, session, context, null);
}

export const listPopMeanings = redisMeanings({
  lpop: popping('left'),
  rpop: popping('right'),
  blpop: poppingFirst('left'),
  brpop: poppingFirst('right'),
  lmove: move,
  rpoplpush: move,
  blmove: move,
  brpoplpush: move,
});
