// Converts an entry's value to and from the packed form that data files and Redis hold.
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import type { FrameWriter } from '../../protocol/wire/frame-writer.js';
import type { Address } from '../../protocol/wire/request.js';
import type { EntryType } from './entry-type.js';
import { ABSENT, type Entry, type Keyspace } from './keyspace.js';

/** Writes an entry's value. For a large value it may return further parts, as `ValueStorage.pack` does. */
export function packValue(keyspace: Keyspace, entry: Entry, writer: FrameWriter): Iterator<Buffer> | void {
  const value = keyspace.objectIn(entry);
  if (value !== undefined) return keyspace.typeOf(entry).storage!.pack(value, writer);
  const start = keyspace.valueStart(entry);
  writer.raw(keyspace.valueBytes(entry), start, start + keyspace.valueLength(entry));
}

/** Creates an entry from its packed value, which must be all that is left in the reader. */
export function putPacked(keyspace: Keyspace, type: EntryType, address: Address, reader: FieldReader): Entry {
  const { bytes, at, end } = reader;
  const value = type.storage?.unpack(reader);
  if (value === undefined) return keyspace.putBytes(type, address, ABSENT, bytes, at, end);
  keyspace.memory.check(value.memoryBytes, value.heapBytes ?? value.memoryBytes);
  return keyspace.putObject(type, address, value);
}
