import { badArgument, SiderError } from '../../protocol/errors.js';
import type { FieldReader } from '../../protocol/wire/field-reader.js';
import type { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Address, describeAddress } from '../../protocol/wire/request.js';
import { FIRST_ENTRY_TYPE } from './records.js';

/** An object behind an entry. */
export interface Sized {
  /** About how many bytes of memory it holds. */
  readonly memoryBytes: number;
}

/** How a type's objects are stored. The form is part of the storage format. */
export interface Storage<Value> {
  /** Gives the rest of a large value, in parts that later changes leave as they are. */
  pack(value: Value, writer: FrameWriter): Iterator<Buffer> | void;
  /** Gives nothing if the bytes should be kept as they are. */
  unpack(reader: FieldReader): Value | undefined;
  addPart?(value: Value, reader: FieldReader): void;
}

/** A data type. `Value` is the class of the object behind its entries, if they are not plain bytes. */
export interface EntryType<Value extends Sized = Sized> {
  /** Names it in stored data, from 1, and so never changes. */
  readonly id: number;
  readonly name: string;
  /** As TYPE gives it. Default: its name. */
  readonly redisName: string;
  /** Whether its deadline follows from its value, and so cannot be set. */
  readonly derivesDeadline?: boolean;
  readonly storage?: Storage<Value>;
  /** Whether the keyspace keeps a list of its entries. That costs memory, so it suits types with few. */
  readonly isIndexed?: boolean;
  /** Whether its entries are never evicted. */
  readonly isPinned?: boolean;
  /** If only so much of an object's weight is on the V8 heap. */
  readonly heapBytes?: number;
  /** What a record stores. */
  readonly tag: number;
}

const byId: (EntryType | undefined)[] = [];

export function entryType<Value extends Sized = never>(
  given: Omit<EntryType<Value>, 'tag' | 'redisName'> & { redisName?: string },
): EntryType<Value> {
  const { id, name, redisName = name, derivesDeadline, storage, isIndexed, isPinned, heapBytes } = given;
  if (byId[id] !== undefined) throw new Error(`two types have the id ${id}`);
  return (byId[id] = {
    id,
    name,
    redisName,
    derivesDeadline,
    storage,
    isIndexed,
    isPinned,
    heapBytes,
    tag: FIRST_ENTRY_TYPE + id,
  });
}

export function entryTypeTagged(tag: number): EntryType {
  return byId[tag - FIRST_ENTRY_TYPE]!;
}

export function entryTypeWithId(id: number): EntryType {
  const type = byId[id];
  if (type === undefined) throw badArgument(`unknown data type ${id}`);
  return type;
}

/** For a class that packs its own objects, and fills a new one. */
export function selfPacking<
  Value extends { pack(writer: FrameWriter): void; unpack(reader: FieldReader): Value },
>(make: () => Value): Storage<Value> {
  return { pack: (value, writer) => value.pack(writer), unpack: (reader) => make().unpack(reader) };
}

export function wrongType(address: Address, actual: EntryType, detail: string): SiderError {
  return new SiderError('WRONG_TYPE', `${describeAddress(address)} is a ${actual.name}, ${detail}`);
}
