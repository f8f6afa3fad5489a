import { SiderError } from '../../../protocol/errors.js';
import { refusal, syntaxError } from '../../../protocol/redis/errors.js';
import { streamReadOf } from '../../../protocol/redis/waits.js';
import { integerAt, optionAt, slotsFrom, textAt } from '../../../protocol/redis/words.js';
import { FieldReader } from '../../../protocol/wire/field-reader.js';
import { checkReplySize, type Item, Keyed, NO_LIST } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ANSWERED, PASSED } from '../../engine/waiters.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import type { Stream, StreamId } from '../../keyspace/stream.js';
import { type Context, type Meaning, redisMeanings } from '../meaning.js';
import { findValue } from './lookup.js';
import { formatId, MAX_STREAM_ID, parseBound, parseId } from './stream-ids.js';
import { streamType } from './streams.js';

/** The items of a reply are objects on the heap until it is written, so they are bounded by their number too. */
const MAX_REPLY_WORDS = 1_000_000;

/** Gathers the items of one reply. */
class Reading {
  #words = 0;
  #bytes = 0;

  /** Up to `count` of those with ids from `first` to `last`. */
  items(stream: Stream, first: StreamId, last: StreamId, count: number, isReversed = false): Item[] {
    const [from, to] = [stream.countBelow(first), stream.countBelow(last + 1n)];
    const items: Item[] = [];
    while (items.length < Math.min(to - from, count)) {
      const index = isReversed ? to - 1 - items.length : from + items.length;
      items.push([formatId(stream.idAt(index)), this.#wordsOf(stream.bodyAt(index))]);
    }
    return items;
  }

  #wordsOf(body: string): Buffer[] {
    checkReplySize((this.#bytes += body.length + 64));
    const reader = new FieldReader();
    const words: Buffer[] = [];
    for (reader.reset(Buffer.from(body, 'latin1'), 0, body.length); reader.remaining > 0;) {
      words.push(reader.bytes.subarray(reader.skip('word', reader.uint32('length')), reader.at));
    }
    if ((this.#words += words.length) <= MAX_REPLY_WORDS) return words;
    throw new SiderError(
      'TOO_LARGE',
      `the reply would have over ${MAX_REPLY_WORDS} fields and values; ask for less with COUNT`,
    );
  }
}

function ranging(isReversed: boolean): Meaning {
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
      count <= 0 ? NO_LIST : new Reading().items(stream, first, last, count, isReversed),
    );
  };
}

function idAfter(text: string, stream: Stream | undefined): StreamId {
  if (text === '$') return stream?.lastId ?? 0n;
  if (text !== '>') return parseId(text);
  throw refusal(
    'The > ID can be specified only when calling XREADGROUP using the GROUP <group> <consumer> option.',
  );
}

function xread(request: Request, session: Session, context: Context): void {
  const { ms, count, keySlots } = streamReadOf(request);
  const afters = new Map(
    keySlots.map((slot) => {
      const stream = findValue(streamType, request.at(slot), context);
      return [slot, idAfter(textAt(request, slot + keySlots.length), stream)];
    }),
  );
  const answer = (asked: Request): boolean => {
    const { keyspace, nowMs } = context;
    const reading = new Reading();
    const pairs = keySlots.flatMap((slot): [Item, Item][] => {
      const entry = keyspace.find(asked.at(slot), nowMs);
      if (entry === ABSENT || keyspace.typeOf(entry) !== streamType) return [];
      const items = reading.items(
        keyspace.objectOf(streamType, entry),
        afters.get(slot)! + 1n,
        MAX_STREAM_ID,
        count,
      );
      return items.length === 0 ? [] : [[Buffer.from(asked.range(slot)), items]];
    });
    if (pairs.length > 0) session.item(asked.id, new Keyed(pairs, true));
    return pairs.length > 0;
  };
  if (answer(request)) return;
  if (ms === 0 || !context.mayWait) return session.item(request.id, NO_LIST);
  const retry = (parked: Request): number => (answer(parked) ? ANSWERED : PASSED);
  context.waiters.park(request, session, { ms, retry, keySlots, late: NO_LIST });
}

export const streamReadMeanings = redisMeanings({
  xrange: ranging(false),
  xrevrange: ranging(true),
  xread,
  xlen: (request, session, context) =>
    session.integer(request.id, findValue(streamType, request, context)?.length ?? 0),
});
