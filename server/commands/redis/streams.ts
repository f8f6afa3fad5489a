// The commands that change a stream. Those that read one are in stream-reads.ts.
import { integerAt, optionAt, slotsFrom, textAt } from '../../../protocol/redis/args.js';
import { redisError, syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { entryType } from '../../keyspace/entry-type.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { storedInParts } from '../../keyspace/parts.js';
import { MAX_STREAM_ID, Stream, type StreamId } from '../../keyspace/stream.js';
import { type Context, redisHandlers } from '../handler.js';
import { findOfType, replyUnchanged } from './lookup.js';
import { formatId, parseId } from './stream-ids.js';

export const streamType = entryType<Stream>({
  id: 9,
  name: 'stream',
  isPinned: true,
  storage: storedInParts(() => new Stream()),
});

/** With `~`, items are trimmed in multiples of this number, as in Redis with its default settings. */
const APPROXIMATE_STEP = 100;
const APPROXIMATE_LIMIT = 100 * APPROXIMATE_STEP;

interface StreamOptions {
  /** Returns how many of the stream's items the MAXLEN or MINID threshold would remove. */
  excess?: (stream: Stream) => number;
  isApproximate?: boolean;
  limit?: number;
  creates: boolean;
  /** The slot of the first argument that is not an option. */
  slot: number;
}

function readThreshold(request: Request, options: StreamOptions): void {
  if (options.excess)
    throw redisError('syntax error, MAXLEN and MINID options at the same time are not compatible');
  const isByLength = optionAt(request, options.slot++) === 'maxlen';
  const mark = request.has(options.slot + 1) ? optionAt(request, options.slot) : '';
  if (mark === '~' || mark === '=') options.slot++;
  options.isApproximate = mark === '~';
  if (isByLength) {
    const maxLength = unsignedAt(request, options.slot, 'MAXLEN');
    options.excess = (stream) => Math.max(stream.length - maxLength, 0);
  } else {
    const minId = parseId(textAt(request, options.slot));
    options.excess = (stream) => stream.countBelow(minId);
  }
}

function unsignedAt(request: Request, slot: number, name: string): number {
  const value = integerAt(request, slot);
  if (value < 0) throw redisError(`The ${name} argument must be >= 0.`);
  return value;
}

function readOptions(request: Request): StreamOptions {
  const options: StreamOptions = { creates: true, slot: 2 };
  for (; request.has(options.slot); options.slot++) {
    const option = optionAt(request, options.slot);
    const hasNext = request.has(options.slot + 1);
    if ((option === 'maxlen' || option === 'minid') && hasNext) readThreshold(request, options);
    else if (option === 'limit' && hasNext) options.limit = unsignedAt(request, ++options.slot, 'LIMIT');
    else if (request.command !== REDIS.xadd) throw syntaxError();
    else if (option === 'nomkstream') options.creates = false;
    else break;
  }
  return options;
}

function checkTrimming({ excess, isApproximate, limit }: StreamOptions, isRequired: boolean): void {
  if (limit && !excess)
    throw redisError('syntax error, LIMIT cannot be used without specifying a trimming strategy');
  if (isRequired && !excess) throw redisError('syntax error, XTRIM must be called with a trimming strategy');
  if (limit !== undefined && !isApproximate)
    throw redisError('syntax error, LIMIT cannot be used without the special ~ option');
}

function trim(stream: Stream, { excess, isApproximate, limit = APPROXIMATE_LIMIT }: StreamOptions): number {
  let count = excess?.(stream) ?? 0;
  if (isApproximate) count = Math.min(count, limit || Infinity);
  if (isApproximate && count < stream.length) count -= count % APPROXIMATE_STEP;
  stream.trim(count);
  return count;
}

/** Returns a function that chooses a new item's id from the stream's last id. `text` is `*`, `ms-*` or a full id. */
function idGenerator(text: string, context: Context): (last: StreamId) => StreamId {
  if (text === '*') {
    const byDate = BigInt(context.wallNow()) << 64n;
    return (last) => (byDate > last ? byDate : last + 1n);
  }
  const id = parseId(text.replace(/-\*$/, '-0'));
  return (last) =>
    text.endsWith('*') && last >> 64n === id >> 64n && (last + 1n) >> 64n === id >> 64n ? last + 1n : id;
}

function xadd(request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const options = readOptions(request);
  const idText = request.has(options.slot) ? textAt(request, options.slot) : '*';
  const chooseId = idGenerator(idText, context);
  checkTrimming(options, false);
  const slots = slotsFrom(request, options.slot + 1);
  if (slots.length === 0 || slots.length % 2 === 1) throw wrongArity('xadd');
  if (chooseId(0n) === 0n) throw redisError('The ID specified in XADD must be greater than 0-0');
  const entry = findOfType(streamType, request, context);
  if (entry === ABSENT && !options.creates) return replyUnchanged(request, session, context, null);
  const stream = entry === ABSENT ? new Stream() : keyspace.objectOf(streamType, entry);
  if (stream.lastId === MAX_STREAM_ID)
    throw redisError('The stream has exhausted the last possible ID, unable to add more items');
  const id = chooseId(stream.lastId);
  if (id <= stream.lastId)
    throw redisError('The ID specified in XADD is equal or smaller than the target stream top item');
  const body = new FrameWriter();
  for (const slot of slots) body.sized(4, request.range(slot));
  if (stream.needsBlockFor(body.length)) keyspace.memory.check(body.length);
  else keyspace.memory.checkOffHeap(body.length);
  stream.add(id, body.bytes, 0, body.length);
  trim(stream, options);
  if (entry === ABSENT) keyspace.putObject(streamType, request, stream);
  else keyspace.updateMemoryUsage(entry);
  session.item(request.id, formatId(id));
}

/** Removes items from a stream. A stream that becomes empty is kept, so that it remembers its last id. */
function shrink(
  request: Request,
  session: Session,
  context: Context,
  remove: (stream: Stream) => number,
): void {
  const entry = findOfType(streamType, request, context);
  const count = entry === ABSENT ? 0 : remove(context.keyspace.objectOf(streamType, entry));
  if (count === 0) return replyUnchanged(request, session, context, 0);
  context.keyspace.updateMemoryUsage(entry);
  session.integer(request.id, count);
}

function xtrim(request: Request, session: Session, context: Context): void {
  const options = readOptions(request);
  checkTrimming(options, true);
  shrink(request, session, context, (stream) => trim(stream, options));
}

function xdel(request: Request, session: Session, context: Context): void {
  shrink(
    request,
    session,
    context,
    (stream) =>
      slotsFrom(request, 2)
        .map((slot) => parseId(textAt(request, slot)))
        .filter((id) => stream.delete(id)).length,
  );
}

export const streamHandlers = redisHandlers({ xadd, xtrim, xdel });
