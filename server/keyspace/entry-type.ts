import { FIRST_ENTRY_TYPE } from './records.js';

/** A data type. `Value` is the class of the object behind its entries, if they are not plain bytes. */
export interface EntryType<Value extends object = object> {
  /** What a record stores. It lasts only as long as the process. */
  readonly tag: number;
  readonly name: string;
  /** Whether the keyspace keeps a list of its entries. That costs memory, so it suits types with few. */
  readonly isListed: boolean;
  /** Never set: it only carries `Value`. */
  readonly value?: Value;
}

const byTag: EntryType[] = [];

export function entryType<Value extends object = never>(
  name: string,
  { isListed = false } = {},
): EntryType<Value> {
  const type = { tag: FIRST_ENTRY_TYPE + byTag.length, name, isListed };
  byTag.push(type);
  return type;
}

export function entryTypeTagged(tag: number): EntryType {
  return byTag[tag - FIRST_ENTRY_TYPE]!;
}
