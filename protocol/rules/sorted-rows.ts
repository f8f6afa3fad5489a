export interface Row {
  readonly key: Buffer;
  readonly value: Buffer;
}

/**
 * Rows in the order of their keys' bytes. No key may be the start of another. A range includes `from` and leaves out
 * `to`. The buffers that are returned never change, and those that are passed in are copied.
 */
export interface SortedRows {
  get(key: Buffer): Buffer | undefined;
  set(key: Buffer, value: Buffer): void;
  delete(key: Buffer): void;
  /** Returns the first `limit` rows of a range. */
  range(from: Buffer, to: Buffer, limit: number): Row[];
  count(from: Buffer, to: Buffer): number;
}

/** Returns the lowest key that is above every key that starts with `prefix`. Its first byte must be below 255. */
export function endOfPrefix(prefix: Buffer): Buffer {
  const end = Buffer.from(prefix.subarray(0, prefix.findLastIndex((byte) => byte < 0xff) + 1));
  end[end.length - 1]!++;
  return end;
}
