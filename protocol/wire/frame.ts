// The layout of a frame, in both versions and both directions. Only version 1's replies are not framed.
//
//   0          4         6              8                12
//   | checksum | version | content type | content length | content ...
//
// The checksum covers everything after it. Version 2 content starts with a u32 request id.

export const VERSION_AT = 4;
export const TYPE_AT = 6;
export const LENGTH_AT = 8;
export const HEADER_BYTES = 12;
export const ID_BYTES = 4;

export const DEFAULT_PORT = 7963;

/** The id of a frame that answers no request: a push, or an error about the connection. */
export const NO_ID = 0;

/** The content types of version 2 frames from the server. All but `PUSH` also tag the items of a list. */
export const OK = 1;
export const NIL = 2;
export const BYTES = 3;
export const INTEGER = 4;
export const LIST = 5;
export const ERROR = 6;
export const PUSH = 7;

/**
 * What HELLO reports as `revision`. It rises when a command gains a field that clients send unasked, which an older
 * server would refuse. Revision 1 added the kinds of errors to BREAKER REPORT and JOBS FAIL.
 */
export const PROTOCOL_REVISION = 1;
