import { integerAt, optionAt, slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { streamReadOf } from '../../../protocol/redis/blocking.js';
import { redisError, syntaxError } from '../../../protocol/redis/errors.js';
import { int32At } from '../../../protocol/wire/bytes.js';
import { ByteList, checkReplySize, type Item, MapItem, NULL_ARRAY } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED, SKIPPED } from '../../engine/waiters.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { MAX_STREAM_ID, type Stream, type StreamId } from '../../keyspace/stream.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { findValue } from './lookup.js';
import { formatId, parseBound, parseId } from './stream-ids.js';
import { streamType } from './streams.js';

const LENGTH_BYTES = 4;
/** Has room for the longest id. */
const idText = Buffer.alloc(41);

/** Returns up to `count` items with ids from `first` to `last`, inclusive. */
function itemsOf(
  stream: Stream,
  first: StreamId,
  last: StreamId,
  count: number,
  isReversed = false,
): ByteList {
  const items = new ByteList();
  stream[isReversed ? 'walkBack' : 'walk'](first, last, count, (id, bytes, start, end) => {
    const wordEnd = (at: number): number => at + LENGTH_BYTES + int32At(bytes, at);
    let words = 0;
    for (let at = start; at < end; at = wordEnd(at)) words++;
    items.beginList(2);
    items.add(idText, 0, idText.write(formatId(id), 'latin1'));
    items.beginList(words);
    for (let at = start; at < end;) items.add(bytes, at + LENGTH_BYTES, (at = wordEnd(at)));
  });
  return items;
}

function rangeHandler(isReversed: boolean): Handler {
  return (request, session, context) => {
    const first = parseBound(textAt(request, isReversed ? 3 : 2), 'start');
    const last = parseBound(textAt(request, isReversed ? 2 : 3), 'end');
    let count = Infinity;
    for (const slot of slotsFrom(request, 4, 2)) {
      if (optionAt(request, slot) !== 'count' || !request.has(slot + 1)) throw syntaxError();
      count = integerAt(request, slot + 1);
    }
    const stream = findValue(streamType, request, context);
    if (stream === undefined) return session.item(request.id, []);
    session.item(request.id, count <= 0 ? NULL_ARRAY : itemsOf(stream, first, last, count, isReversed));
  };
}

function idAfter(text: string, stream: Stream | undefined): StreamId {
  if (text === '$') return stream?.lastId ?? 0n;
  if (text !== '>') return parseId(text);
  throw redisError(
    'The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.',
  );
}

function xread(request: Request, session: Session, context: Context): void {
  const { ms, count, keySlots } = streamReadOf(request);
  const lastIds = new Map(
    keySlots.map((slot) => {
      const stream = findValue(streamType, request.at(slot), context);
      return [slot, idAfter(textAt(request, slot + keySlots.length), stream)];
    }),
  );
  const tryReply = (asked: Request): boolean => {
    const { keyspace, nowMs } = context;
    let replyBytes = 0;
    const pairs = keySlots.flatMap((slot): [Item, Item][] => {
      const entry = keyspace.find(asked.at(slot), nowMs);
      if (entry === ABSENT || keyspace.typeOf(entry) !== streamType) return [];
      const items = itemsOf(
        keyspace.objectOf(streamType, entry),
        lastIds.get(slot)! + 1n,
        MAX_STREAM_ID,
        count,
      );
      checkReplySize((replyBytes += items.sentBytes));
      return items.count === 0 ? [] : [[Buffer.from(asked.range(slot)), items]];
    });
    if (pairs.length > 0) session.item(asked.id, new MapItem(pairs, true));
    return pairs.length > 0;
  };
  if (tryReply(request)) return;
  if (ms === 0 || !context.mayBlock) return session.item(request.id, NULL_ARRAY);
  const retry = (blocked: Request): number => (tryReply(blocked) ? ANSWERED : SKIPPED);
  context.waiters.block(request, session, { ms, retry, keySlots, timeoutReply: NULL_ARRAY });
}

export const streamReadHandlers = redisHandlers({
  xrange: rangeHandler(false),
  xrevrange: rangeHandler(true),
  xread,
  xlen: (request, session, context) =>
    session.integer(request.id, findValue(streamType, request, context)?.length ?? 0),
});
