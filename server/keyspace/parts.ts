import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { ValueStorage } from './entry-type.js';

const PART_BYTES = 64 * 1024;

/** A value that can be very large, so that a snapshot writes it one part at a time. */
export interface StoredInParts {
  /** Returns at least one part. The parts hold the value as it is now, even if they are read after it has changed. */
  parts(): Iterable<Buffer>;
  addPart(reader: FieldReader): void;
}

/** The first part is written with the entry itself, so that no stored value is ever empty. */
export function storedInParts<Value extends StoredInParts>(make: () => Value): ValueStorage<Value> {
  return {
    pack(value, writer) {
      const parts = value.parts()[Symbol.iterator]();
      const first = parts.next().value as Buffer;
      writer.raw(first, 0, first.length);
      return parts;
    },
    unpack(reader) {
      const value = make();
      value.addPart(reader);
      return value;
    },
    addPart: (value, reader) => value.addPart(reader),
  };
}

/** Packs `count` items into parts of about `PART_BYTES`. Each part is valid until the next is requested. */
export function* packInParts(
  count: number,
  packOne: (index: number, writer: FrameWriter) => void,
): Generator<Buffer> {
  const writer = new FrameWriter();
  for (let index = 0; index < count; index++) {
    packOne(index, writer);
    if (writer.length >= PART_BYTES || index === count - 1) yield writer.take();
  }
}
