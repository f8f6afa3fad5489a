import { SiderError } from '../../../protocol/errors.js';
import { integerAt, optionAt, slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { streamReadOf } from '../../../protocol/redis/blocking.js';
import { redisError, syntaxError } from '../../../protocol/redis/errors.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { checkReplySize, type Item, MapItem, NULL_ARRAY } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED, SKIPPED } from '../../engine/waiters.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import type { Stream, StreamId } from '../../keyspace/stream.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { findValue } from './lookup.js';
import { formatId, MAX_STREAM_ID, parseBound, parseId } from './stream-ids.js';
import { streamType } from './streams.js';

/** A reply's strings are objects on the heap until it is sent, so their number is limited as well as their size. */
const MAX_REPLY_STRINGS = 1_000_000;

/** Collects the items of one reply, and throws if it grows too large. */
class StreamReply {
  #strings = 0;
  #bytes = 0;

  /** Returns up to `count` items with ids from `first` to `last`, inclusive. */
  items(stream: Stream, first: StreamId, last: StreamId, count: number, isReversed = false): Item[] {
    const [from, to] = [stream.countBelow(first), stream.countBelow(last + 1n)];
    const items: Item[] = [];
    while (items.length < Math.min(to - from, count)) {
      const index = isReversed ? to - 1 - items.length : from + items.length;
      items.push([formatId(stream.idAt(index)), this.#stringsOf(stream.bodyAt(index))]);
    }
    return items;
  }

  #stringsOf(body: string): Buffer[] {
    checkReplySize((this.#bytes += body.length + 64));
    const reader = new FieldReader();
    const strings: Buffer[] = [];
    for (reader.reset(Buffer.from(body, 'latin1'), 0, body.length); reader.remaining > 0;) {
      strings.push(reader.bytes.subarray(reader.skip('word', reader.uint32('length')), reader.at));
    }
    if ((this.#strings += strings.length) <= MAX_REPLY_STRINGS) return strings;
    throw new SiderError(
      'TOO_LARGE',
      `the reply would have over ${MAX_REPLY_STRINGS} fields and values; ask for less with COUNT`,
    );
  }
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
    session.item(
      request.id,
      count <= 0 ? NULL_ARRAY : new StreamReply().items(stream, first, last, count, isReversed),
    );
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
    const reply = new StreamReply();
    const pairs = keySlots.flatMap((slot): [Item, Item][] => {
      const entry = keyspace.find(asked.at(slot), nowMs);
      if (entry === ABSENT || keyspace.typeOf(entry) !== streamType) return [];
      const items = reply.items(
        keyspace.objectOf(streamType, entry),
        lastIds.get(slot)! + 1n,
        MAX_STREAM_ID,
        count,
      );
      return items.length === 0 ? [] : [[Buffer.from(asked.range(slot)), items]];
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
