/** A string, which is stored as UTF-8, or bytes. Bytes are copied before the call returns. */
export type Data = string | Uint8Array;
