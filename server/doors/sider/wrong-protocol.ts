import { TYPE_AT, VERSION_AT } from '../../../protocol/wire/frame.js';
import { httpBadRequest } from '../transport/bad-request.js';

/** How much of a stream's start `recognise` looks at. */
export const DETECTION_BYTES = TYPE_AT;

export interface WrongProtocol {
  /** For the log. */
  readonly cause: string;
  /** In a form that its client will show. */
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

/** Tells from the first bytes of a stream that is not Sider's what it is, if it is something well known. */
export function detectWrongProtocol(head: Buffer): WrongProtocol | undefined {
  const text = head.toString('latin1');
  // First, since a TLS greeting has 00 01 where a frame has its version.
  if (text.startsWith('\x16\x03')) return plain(`this looks like TLS, but ${THIS_PORT}`);
  if (head[VERSION_AT] === 0 && (head[VERSION_AT + 1] === 1 || head[VERSION_AT + 1] === 2)) {
    return plain('this frame is big-endian, but every integer in a Sider frame is little-endian');
  }
  if (HTTP.test(text)) return http(`this looks like HTTP, but ${THIS_PORT}`);
  if (!RESP.test(text)) return undefined;
  const cause = `this looks like RESP (Redis), but ${THIS_PORT}`;
  return { cause, reply: `-ERR ${cause}\r\n` };
}

/** `PING` and a line feed is the one likely greeting that is too short to have a version. */
export function isInlinePing(head: Buffer): boolean {
  return /^ping\n$/i.test(head.toString('latin1'));
}
