import { SiderError } from '../../../protocol/errors.js';
import type { FieldReader } from '../../../protocol/wire/field-reader.js';
import type { Item } from '../../../protocol/wire/items.js';
import { readV1Request } from '../../../protocol/wire/read-v1-request.js';
import { checkReplySize } from '../../../protocol/wire/reply-bounds.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import type { Output } from '../transport/output.js';
import type { Codec } from './codec.js';

/**
 * Version 1 has no request ids, so the id records how to reply: every write gets `ok`, whatever its reply is
 * in version 2.
 */
const [READ_ID, WRITE_ID] = [1, 2];

/** In version 1, replies are bare bytes, in the order of their requests. */
export class CodecV1 implements Codec {
  readonly client: Session['client'];
  readonly resume: Session['resume'];
  readonly #output: Output;

  constructor(output: Output, { client, resume }: Pick<Session, 'client' | 'resume'>) {
    this.client = client;
    this.#output = output;
    this.resume = resume;
  }

  read(type: number, content: FieldReader, request: Request): void {
    readV1Request(type, content, request);
    request.id = request.command.writes ? WRITE_ID : READ_ID;
  }

  ok(): void {
    this.#output.next().rawText('ok');
  }

  nil(id: number): void {
    this.#output.next().rawText(id === WRITE_ID ? 'ok' : 'nil');
  }

  bytes(id: number, bytes: Buffer, start: number, end: number): void {
    checkReplySize(end - start);
    // A reply of no bytes would leave the client waiting.
    if (id === WRITE_ID || start === end) this.nil(id);
    else this.#output.next().raw(bytes, start, end);
  }

  integer(id: number, value: number): void {
    this.#output.next().rawText(id === WRITE_ID ? 'ok' : String(value));
  }

  item(id: number, item: Item): void {
    if (item instanceof SiderError) this.error(id, item);
    else if (typeof item === 'number') this.integer(id, item);
    else if (Buffer.isBuffer(item) && id !== WRITE_ID && item.length > 0)
      this.#output.next().raw(item, 0, item.length);
    else this.nil(id);
  }

  integers(): void {
    throw new Error('no command of version 1 replies with a list');
  }

  error(_id: number, error: SiderError): void {
    this.#output.next().rawText(`error: ${error.message}`);
  }

  /**
   * Nothing marks where a reply ends, so a read whose reply is buffered with a write's fails with that write.
   */
  failWrites(replies: Buffer, error: SiderError, reads: Uint32Array, requests: number): void {
    if (reads.length === requests) this.#output.next().raw(replies, 0, replies.length);
    else for (let left = requests; left > 0; left--) this.error(0, error);
  }

  trackWait(): void {
    // No command of version 1 waits or subscribes.
  }

  push(): void {
    // A version 1 client would mistake a push for its next reply.
  }
}
