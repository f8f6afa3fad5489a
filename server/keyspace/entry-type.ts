import { badArgument, SiderError } from '../../protocol/errors.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import type { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Address, describeAddress } from '../../protocol/wire/request.js';
import { FIRST_ENTRY_TYPE } from './records.js';

/** The value of an entry that is held as an object instead of plain bytes. */
export interface Sized {
  /** About how many bytes of memory it holds. */
  readonly memoryBytes: number;
  /** The part of that which is on the V8 heap. By default, all of it is. It must not be less than the truth. */
  readonly heapBytes?: number;
}

/** Converts a type's objects to bytes and back. The encoding is part of the storage format. */
export interface ValueStorage<Value> {
  /**
   * Writes the value. For a large value, it may write only the first part and return the others, which later
   * changes to the value do not affect.
   */
  pack(value: Value, writer: FrameWriter): Iterator<Buffer> | void;
  /** Returns undefined if the entry should hold the packed bytes instead of an object. */
  unpack(reader: FieldReader): Value | undefined;
  addPart?(value: Value, reader: FieldReader): void;
  /** Set if the journal stores each change as a part. The entry's deadline then follows from its value. */
  deadlineOf?(value: Value): number;
  /** The oldest format of a state in Redis that can hold the value. Default 1. */
  redisFormat?(value: Value): number;
}

/** A data type. `Value` is the class of its entries' values, if they are objects and not plain bytes. */
export interface EntryType<Value extends Sized = Sized> {
  /** Identifies the type in stored data, so it must never change. Ids start at 1. */
  readonly id: number;
  readonly name: string;
  /** The name that Redis's TYPE command returns. It defaults to `name`. */
  readonly redisName: string;
  /** Whether an entry's deadline is computed from its value, so that a client cannot set it. */
  readonly derivesDeadline?: boolean;
  readonly storage?: ValueStorage<Value>;
  /**
   * Whether the keyspace keeps an index of the type's entries. That costs memory, so it suits types with few
   * entries.
   */
  readonly isIndexed?: boolean;
  /** Whether its entries are never evicted. */
  readonly isPinned?: boolean;
  /** The value of the type byte in its entries' records. */
  readonly tag: number;
}

const byId: (EntryType | undefined)[] = [];

export function entryType<Value extends Sized = never>(
  given: Omit<EntryType<Value>, 'tag' | 'redisName'> & { redisName?: string },
): EntryType<Value> {
  const { id, name, redisName = name, derivesDeadline, storage, isIndexed, isPinned } = given;
  if (byId[id] !== undefined) throw new Error(`two types have the id ${id}`);
  return (byId[id] = {
    id,
    name,
    redisName,
    derivesDeadline,
    storage,
    isIndexed,
    isPinned,
    tag: FIRST_ENTRY_TYPE + id,
  });
}

export function entryTypes(): EntryType[] {
  return byId.filter((type) => type !== undefined);
}

export function entryTypeTagged(tag: number): EntryType {
  return byId[tag - FIRST_ENTRY_TYPE]!;
}

export function entryTypeWithId(id: number): EntryType {
  const type = byId[id];
  if (type === undefined) throw badArgument(`unknown data type ${id}`);
  return type;
}

/** Returns the storage for a class that has its own `pack` and `unpack` methods. `make` returns a new object. */
export function selfPacking<
  Value extends { pack(writer: FrameWriter): void; unpack(reader: FieldReader): Value },
>(make: () => Value): ValueStorage<Value> {
  return { pack: (value, writer) => value.pack(writer), unpack: (reader) => make().unpack(reader) };
}

export function wrongType(address: Address, actual: EntryType, detail: string): SiderError {
  return new SiderError('WRONG_TYPE', `${describeAddress(address)} is a ${actual.name}, ${detail}`);
}
