import type { SiderError } from '../../../protocol/errors.js';
import {
  type RespVersion,
  writeBulk,
  writeBulkHeader,
  writeBulkLatin1,
  writeResp,
  writeRespArray,
  writeRespInteger,
  writeRespPush,
  writeRespPushHeader,
} from '../../../protocol/redis/resp/encode.js';
import type { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import type { Item } from '../../../protocol/wire/items.js';
import { checkReplySize } from '../../../protocol/wire/reply-bounds.js';
import type { Session } from '../../engine/session.js';
import type { Output } from '../transport/output.js';
import { SHARED_FROM_BYTES, SharedBytes } from '../transport/shared-bytes.js';
import { Uint32List } from '../transport/uint32-list.js';

/**
 * RESP has no request ids, since replies come in order. The id holds these bit flags instead, which say what
 * to do with the reply.
 */
export const REPLY = {
  plain: 1,
  /** The reply is to a write, and is replaced by an error if the journal fails. */
  write: 2,
  /** The connection runs no further command until this reply has come. */
  awaited: 4,
  /** The reply is a list of (un)subscribe confirmations, and each is sent as a separate push. */
  pushes: 8,
  /** The client did not send this command, so it gets no reply. */
  discard: 16,
} as const;

export interface RepliesListener extends Pick<Session, 'trackWait' | 'checkHeap' | 'resume' | 'client'> {
  /** Gets the reply to a command that is marked `awaited`, so that the connection can go on. */
  onAwaitedReply(reply: Item): void;
}

/** The copy of each large message that is being delivered. It serves both versions, and every pattern. */
const sharedMessages = new WeakMap<Buffer, SharedBytes>();

function sharedCopyOf(message: Buffer): SharedBytes {
  let copy = sharedMessages.get(message);
  if (copy === undefined) sharedMessages.set(message, (copy = new SharedBytes(Buffer.from(message))));
  return copy;
}

/** Writes a session's replies in RESP. */
export class RespReplies implements Session {
  version: RespVersion = 2;
  readonly client: Session['client'];
  readonly trackWait: Session['trackWait'];
  readonly checkHeap: Session['checkHeap'];
  readonly resume: Session['resume'];
  readonly #output: Output;
  readonly #listener: RepliesListener;
  /** The start and end offset of each reply to a write, within the unsent output. */
  readonly writeOffsets = new Uint32List();

  constructor(output: Output, listener: RepliesListener) {
    this.#output = output;
    this.#listener = listener;
    this.client = listener.client;
    this.trackWait = listener.trackWait;
    this.checkHeap = listener.checkHeap;
    this.resume = listener.resume;
  }

  ok(id: number): void {
    if (id & REPLY.discard) return;
    const writer = this.#begin(id);
    writer.rawLatin1('+OK\r\n');
    this.#finish(id, writer, true);
  }

  nil(id: number): void {
    this.item(id, null);
  }

  bytes(id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(end - start);
    const writer = this.#begin(id);
    writeBulk(writer, bytes, start, end);
    this.#finish(id, writer, true);
  }

  integer(id: number, value: number): void {
    const writer = this.#begin(id);
    writeRespInteger(writer, value);
    this.#finish(id, writer, value);
  }

  integers(id: number, values: Float64Array, last?: string): void {
    const writer = this.#begin(id);
    writeRespArray(writer, last === undefined ? values.length : values.length + 1);
    for (let index = 0; index < values.length; index++) writeRespInteger(writer, values[index]!);
    if (last !== undefined) writeBulkLatin1(writer, last);
    this.#finish(id, writer, true);
  }

  item(id: number, item: Item): void {
    if (id & REPLY.discard) return;
    const writer = this.#begin(id);
    if (id & REPLY.pushes && Array.isArray(item))
      for (const push of item as Item[][]) writeRespPush(writer, push, this.version);
    else writeResp(writer, item, this.version);
    this.#finish(id, writer, item);
    this.#output.afterReply();
  }

  error(id: number, error: SiderError): void {
    this.item(id & ~REPLY.write, error);
  }

  push(topic: string, [, name, content]: readonly Item[]): void {
    if (!topic.endsWith('message') || !this.#output.acceptsPush()) return;
    const items = topic === 'pmessage' ? [topic, name, ...(content as Buffer[])] : [topic, name, content];
    const message = items.at(-1) as Buffer;
    const writer = this.#output.next();
    if (message.length < SHARED_FROM_BYTES) {
      writeRespPush(writer, items as Item[], this.version);
    } else {
      writeRespPushHeader(writer, items.length, this.version);
      for (const item of items.slice(0, -1) as Item[]) writeResp(writer, item, this.version);
      writeBulkHeader(writer, message.length);
      this.#output.share(sharedCopyOf(message));
      writer.rawLatin1('\r\n');
    }
    this.#output.afterPush();
  }

  onSent(): void {
    this.writeOffsets.length = 0;
  }

  /**
   * Writes `replies` again after the journal has failed, with the error in place of each reply to a write.
   * They began at `offset` of the unsent output.
   */
  failWrites(replies: Buffer, error: SiderError, offset: number): void {
    const writer = this.#output.next();
    let from = 0;
    const offsets = this.writeOffsets.values;
    for (let at = 0; at < offsets.length; at += 2) {
      const start = offsets[at]! - offset;
      if (start < 0 || start >= replies.length) continue;
      writer.raw(replies, from, start);
      writeResp(writer, error, this.version);
      from = offsets[at + 1]! - offset;
    }
    writer.raw(replies, from, replies.length);
  }

  #begin(id: number): FrameWriter {
    const writer = this.#output.next();
    if (id & REPLY.write) this.writeOffsets.push(writer.length);
    return writer;
  }

  #finish(id: number, writer: FrameWriter, reply: Item): void {
    if (id & REPLY.write) this.writeOffsets.push(writer.length);
    if (id & REPLY.awaited) this.#listener.onAwaitedReply(reply);
  }
}
