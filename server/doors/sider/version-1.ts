import type { SiderError } from '../../../protocol/errors.js';
import type { FieldReader } from '../../../protocol/field-reader.js';
import { readV1Request } from '../../../protocol/read-v1-request.js';
import type { Request } from '../../../protocol/request.js';
import type { Output } from '../output.js';
import type { Dialect } from './dialect.js';

/** Replies are bare bytes. No command of version 1 waits, so each answers the request that was read last. */
export class Version1 implements Dialect {
  readonly #output: Output;
  /** Every write is answered with `ok`, whatever it gives in version 2. */
  #writes = false;

  constructor(output: Output) {
    this.#output = output;
  }

  read(type: number, content: FieldReader, request: Request): void {
    readV1Request(type, content, request);
    this.#writes = request.command.writes;
  }

  ok(): void {
    this.#output.next().rawText('ok');
  }

  nil(): void {
    this.#output.next().rawText(this.#writes ? 'ok' : 'nil');
  }

  bytes(_id: number, bytes: Buffer, start: number, end: number): void {
    // A reply of no bytes would leave the client waiting.
    if (this.#writes || start === end) this.nil();
    else this.#output.next().raw(bytes, start, end);
  }

  integer(_id: number, value: number): void {
    this.#output.next().rawText(this.#writes ? 'ok' : String(value));
  }

  list(): void {
    throw new Error('no command of version 1 replies with a list');
  }

  integers(): void {
    this.list();
  }

  error(_id: number, error: SiderError): void {
    this.#output.next().rawText(`error: ${error.message}`);
  }

  /** Nothing marks where one reply ends, so a read that shares a turn with a write fails with it. */
  withdraw(replies: Buffer, error: SiderError, reads: readonly number[], requests: number): void {
    if (reads.length === requests) this.#output.next().raw(replies, 0, replies.length);
    else for (let left = requests; left > 0; left--) this.error(0, error);
  }

  charge(): void {
    // No command of version 1 waits or subscribes.
  }

  push(): void {
    // The client would take it for its next reply.
  }
}
