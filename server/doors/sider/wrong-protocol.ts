// Detects a client that speaks TLS, HTTP, RESP or big-endian frames to the binary port, to tell it so.
import { TYPE_AT, VERSION_AT } from '../../../protocol/wire/frame.js';
import { httpBadRequest } from '../transport/bad-request.js';

/** `detectWrongProtocol` looks at this many bytes from the start of a stream. */
export const DETECTION_BYTES = TYPE_AT;

export interface WrongProtocol {
  /** The explanation for the log. */
  readonly cause: string;
  /** The same explanation, in a form that the client will display. */
  readonly reply: string;
}

const THIS_PORT = "this port speaks Sider's binary protocol; connect with sider-client or the sider command";

const HTTP = /^(GET [/h]|HEAD |POST |PUT [/h]|DELETE|PATCH |OPTION|TRACE |CONNEC|PRI \*)/;
const RESP = /^(\*\d+\r\n|\*\d{4}|[a-z]{3}[\x20-\x7e\r\n]+$)/i;

function http(cause: string): WrongProtocol {
  return { cause, reply: httpBadRequest(cause) };
}

function plain(cause: string): WrongProtocol {
  return { cause, reply: `error: ${cause}\n` };
}

/** Identifies a well-known protocol from the first bytes of a stream. Returns undefined for any other. */
export function detectWrongProtocol(head: Buffer): WrongProtocol | undefined {
  const text = head.toString('latin1');
  // TLS is checked first, because its ClientHello has 00 01 where a frame has its version.
  if (text.startsWith('\x16\x03')) return plain(`this looks like TLS, but ${THIS_PORT}`);
  if (head[VERSION_AT] === 0 && (head[VERSION_AT + 1] === 1 || head[VERSION_AT + 1] === 2)) {
    return plain('this frame is big-endian, but every integer in a Sider frame is little-endian');
  }
  if (HTTP.test(text)) return http(`this looks like HTTP, but ${THIS_PORT}`);
  if (!RESP.test(text)) return undefined;
  const cause = `this looks like RESP (Redis), but ${THIS_PORT}`;
  return { cause, reply: `-ERR ${cause}\r\n` };
}

/** `PING` and a line feed is the only likely first message that is too short to reach the version field. */
export function isInlinePing(head: Buffer): boolean {
  return /^ping\n$/i.test(head.toString('latin1'));
}
