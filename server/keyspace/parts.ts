import type { FieldReader } from '../../protocol/wire/field-reader.js';
import type { ValueStorage } from './entry-type.js';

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
