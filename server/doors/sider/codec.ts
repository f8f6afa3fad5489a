import type { SiderError } from '../../../protocol/errors.js';
import type { FieldReader } from '../../../protocol/wire/field-reader.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';

/** One version of the protocol, on one connection: how requests are read and replies are written. */
export interface Codec extends Session {
  /** If it throws, `request.id` is the id to answer. */
  read(type: number, content: FieldReader, request: Request): void;
  /** Writes `replies` again, with the error in place of each that is not for one of the reads. */
  failWrites(replies: Buffer, error: SiderError, reads: readonly number[], requests: number): void;
}
