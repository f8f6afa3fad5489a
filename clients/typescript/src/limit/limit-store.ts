// The interface of a user's own store, and the keys and values that are put in it.
//
//   value:   | u8 format | varint time | a limit's value, as in docs/storage-format.md |
import { createHash } from 'node:crypto';
import { SiderError } from '../../../../protocol/errors.js';
import { quote } from '../../../../protocol/quote.js';
import { LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { nameBytes } from '../../../../protocol/wire/write-request.js';
import type { LimitEntry } from './backend.js';

/**
 * Anything that can replace a value atomically. A key is at most 200 printable ASCII characters, with no spaces.
 * `Version` is whatever the store needs to tell that a value has not changed, such as a counter or the value itself.
 */
export interface LimitStore<Version = unknown> {
  /** Returns undefined or null if the key is absent. */
  get(key: string): PromiseLike<StoredLimit<Version> | undefined | null>;
  /**
   * Stores the value only if the key still has that version, or is still absent if `version` is undefined. Returns
   * whether it did. The value must be kept for at least `ttlMs`.
   */
  compareAndSet(
    key: string,
    version: Version | undefined,
    value: Uint8Array,
    ttlMs: number,
  ): PromiseLike<boolean>;
}

export interface StoredLimit<Version = unknown> {
  readonly value: Uint8Array;
  readonly version: Version;
}

const FORMAT = 1;
const MAX_KEY_LENGTH = 200;
const writer = new FrameWriter();

/** Percent-encodes what a store might not accept. A key that is then too long is replaced by its hash. */
export function storeKeyOf({ key }: LimitEntry): string {
  const escape = (char: string): string => `%${char.charCodeAt(0).toString(16).padStart(2, '0')}`;
  const text = nameBytes('key', key)
    .toString('latin1')
    .replace(/[^!-$&-~]/g, escape);
  return text.length <= MAX_KEY_LENGTH ? text : `%%${createHash('sha256').update(text).digest('base64url')}`;
}

export function packStored(state: LimitState, nowMs: number): Buffer {
  state.forgetCapacities();
  writer.uint8(FORMAT);
  writer.varint(nowMs);
  state.pack(writer);
  return Buffer.from(writer.take());
}

/** `writtenMs` is the time on the clock of the process that wrote the value. */
export function unpackStored(key: string, value: Uint8Array): { state: LimitState; writtenMs: number } {
  if (!ArrayBuffer.isView(value))
    throw new SiderError('BAD_REPLY', `the store's get must return { value, version }, where value is bytes`);
  if (value[0] !== FORMAT) {
    const formats = `has format ${value[0]}, and this client reads format ${FORMAT}`;
    throw new SiderError(
      'UNSUPPORTED',
      `${quote(key)} in the store ${formats}; if it is a limit, use a newer client`,
    );
  }
  try {
    const reader = new FieldReader();
    reader.reset(Buffer.from(value.buffer, value.byteOffset, value.byteLength), 1, value.byteLength);
    return { writtenMs: reader.varint('time'), state: new LimitState().unpack(reader) };
  } catch (cause) {
    throw new SiderError('BAD_REPLY', `${quote(key)} in the store is damaged; reset the key`, { cause });
  }
}
