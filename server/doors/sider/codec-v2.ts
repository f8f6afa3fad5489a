import type { SiderError } from '../../../protocol/errors.js';
import { type EnvelopeBounds, unwrapRequest } from '../../../protocol/redis/envelope.js';
import type { FieldReader } from '../../../protocol/wire/field-reader.js';
import { FrameSplitter } from '../../../protocol/wire/frame-splitter.js';
import { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import {
  BYTES,
  ERROR,
  HEADER_BYTES,
  INTEGER,
  LIST,
  NIL,
  NO_ID,
  OK,
  PUSH,
} from '../../../protocol/wire/frame.js';
import { type Item, typeOfItem, writeItem } from '../../../protocol/wire/items.js';
import { readRequest } from '../../../protocol/wire/read-request.js';
import { readItems } from '../../../protocol/wire/replies.js';
import { checkReplySize } from '../../../protocol/wire/reply-bounds.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import type { Output } from '../transport/output.js';
import { SHARED_FROM_BYTES, SharedBytes } from '../transport/shared-bytes.js';
import type { Codec } from './codec.js';

/** The frame of each large push that is being delivered. All its receivers are given the same items. */
const sharedFrames = new WeakMap<readonly Item[], SharedBytes>();

function sharedFrameOf(topic: string, items: readonly Item[]): SharedBytes {
  let frame = sharedFrames.get(items);
  if (frame === undefined) {
    const writer = new FrameWriter();
    writer.beginFrame(PUSH, NO_ID);
    writeItem(writer, [topic, ...items]);
    writer.endFrame();
    sharedFrames.set(items, (frame = new SharedBytes(writer.take())));
  }
  return frame;
}

/** In version 2, replies are typed frames that echo their request's id. */
export class CodecV2 implements Codec {
  readonly #output: Output;
  readonly #bounds: EnvelopeBounds;

  readonly client: Session['client'];
  readonly trackWait: Session['trackWait'];
  readonly checkHeap: Session['checkHeap'];
  readonly resume: Session['resume'];

  constructor(
    output: Output,
    { trackWait, checkHeap, resume, client }: Pick<Session, 'trackWait' | 'checkHeap' | 'resume' | 'client'>,
    bounds: EnvelopeBounds,
  ) {
    this.client = client;
    this.trackWait = trackWait;
    this.checkHeap = checkHeap;
    this.resume = resume;
    this.#bounds = bounds;
    this.#output = output;
  }

  read(type: number, content: FieldReader, request: Request): void {
    readRequest(type, content, request);
    unwrapRequest(request, this.#bounds);
  }

  ok(id: number): void {
    this.#begin(OK, id).endFrame();
  }

  nil(id: number): void {
    this.#begin(NIL, id).endFrame();
  }

  bytes(id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(end - start);
    const writer = this.#begin(BYTES, id);
    writer.uint32(end - start);
    writer.raw(bytes, start, end);
    writer.endFrame();
  }

  integer(id: number, value: number): void {
    const writer = this.#begin(INTEGER, id);
    writer.int64(value);
    writer.endFrame();
  }

  item(id: number, item: Item): void {
    this.#write(typeOfItem(item), id, item);
    this.#output.afterReply();
  }

  integers(id: number, values: Float64Array, last?: string): void {
    const writer = this.#begin(LIST, id);
    writer.uint32(last === undefined ? values.length : values.length + 1);
    writer.taggedInt64s(INTEGER, values);
    if (last !== undefined) {
      writer.uint8(BYTES);
      writer.longLatin1(last);
    }
    writer.endFrame();
  }

  error(id: number, error: SiderError): void {
    this.item(id, error);
  }

  push(topic: string, items: readonly Item[]): void {
    if (!this.#output.acceptsPush()) return;
    if (topic === 'message' && (items.at(-1) as Buffer).length >= SHARED_FROM_BYTES)
      this.#output.share(sharedFrameOf(topic, items));
    else this.#write(PUSH, NO_ID, [topic, ...items]);
    this.#output.afterPush();
  }

  failWrites(replies: Buffer, error: SiderError, reads: Uint32Array): void {
    const readIds = new Set(reads);
    const splitter = new FrameSplitter(Infinity, 2);
    const { content } = splitter;
    for (splitter.push(replies); splitter.next();) {
      const start = content.at - HEADER_BYTES;
      const id = content.uint32('id');
      const isBreakerPush = splitter.type === PUSH && String(readItems(content)[0]) === 'breaker';
      if (id !== NO_ID && splitter.type !== ERROR && !readIds.has(id)) this.error(id, error);
      else if (!isBreakerPush) this.#output.next().raw(content.bytes, start, content.end);
    }
  }

  #write(type: number, id: number, item: Item): void {
    const writer = this.#begin(type, id);
    writeItem(writer, item);
    writer.endFrame();
  }

  #begin(type: number, id: number): FrameWriter {
    const writer = this.#output.next();
    writer.beginFrame(type, id);
    return writer;
  }
}
