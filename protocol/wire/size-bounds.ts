/** The sizes that a server accepts, in bytes. */
export interface SizeBounds {
  readonly maxScopeSize: number;
  readonly maxKeySize: number;
  readonly maxValueSize: number;
}

export const MAX_NAME_BYTES = 0xffff;
export const MAX_LABEL_BYTES = 255;
export const MAX_VALUE_BYTES = 256 * 1024 * 1024;

export const DEFAULT_SIZE_BOUNDS: SizeBounds = {
  maxScopeSize: MAX_NAME_BYTES,
  maxKeySize: MAX_NAME_BYTES,
  maxValueSize: 16 * 1024 * 1024,
};

/** An upper bound on the bytes that a request's id, lengths, numbers and labels take. */
const OTHER_FIELDS_BYTES = 4096;

/**
 * Returns the longest content that a header may claim. It allows for the longest scope and key that the
 * protocol can carry, so that a name over the server's limit fails only its request and does not close the
 * connection.
 */
export function maxContentBytes(maxValueSize: number): number {
  return 2 * MAX_NAME_BYTES + maxValueSize + OTHER_FIELDS_BYTES;
}
