import type { SiderError } from '../../../protocol/errors.js';
import type { FieldReader } from '../../../protocol/wire/field-reader.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';

/** Reads the requests and writes the replies of one connection, in one version of the binary protocol. */
export interface Codec extends Session {
  /** Decodes a frame into `request`. If this throws, `request.id` is the id to send the error to. */
  read(type: number, content: FieldReader, request: Request): void;
  /**
   * Writes `replies` again after the journal has failed, with the error in place of each reply to a write.
   * `reads` has the ids of the requests that only read, and `requests` counts all of them.
   */
  failWrites(replies: Buffer, error: SiderError, reads: Uint32Array, requests: number): void;
}
