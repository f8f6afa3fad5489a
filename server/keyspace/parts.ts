import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Storage } from './entry-type.js';

const PART_BYTES = 64 * 1024;

/** A value of any size, which a snapshot takes a part at a time. */
export interface StoredInParts {
  /** At least one. They are of the value as it is now, however late they are read. */
  parts(): Iterable<Buffer>;
  addPart(reader: FieldReader): void;
}

/** The first part goes with the entry, so that no stored value is ever empty. */
export function storedInParts<Value extends StoredInParts>(make: () => Value): Storage<Value> {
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

/** Each part is good until the next is asked for. */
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
