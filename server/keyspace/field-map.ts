import type { FieldReader } from '../../protocol/field-reader.js';
import { packInParts } from './parts.js';

export const MAX_FIELDS = 2 ** 23;
/** Up to this many fields, looking through them beats an index. */
const UNINDEXED_FIELDS = 16;
/** Up to this many they stay in the order in which they came, and a scan gives all at once, as in Redis. */
const ORDERED_FIELDS = 128;
/** Two strings' headers, their places in the arrays, and one in the index. */
const FIELD_OVERHEAD_BYTES = 120;

/**
 * A hash. Fields and values have a character for each byte. A field only ever moves to a lower position, so a scan
 * from the top down misses none.
 */
export class FieldMap {
  readonly fields: string[] = [];
  readonly values: string[] = [];
  weight = 450;
  #positions: Map<string, number> | undefined = undefined;

  get size(): number {
    return this.fields.length;
  }

  get(field: string): string | undefined {
    const position = this.#positionOf(field);
    return position === -1 ? undefined : this.values[position];
  }

  /** True if the field is new. */
  set(field: string, value: string): boolean {
    const position = this.#positionOf(field);
    if (position !== -1) {
      this.weight += value.length - this.values[position]!.length;
      this.values[position] = value;
      return false;
    }
    this.#positions?.set(field, this.size);
    this.fields.push(field);
    this.values.push(value);
    this.weight += FIELD_OVERHEAD_BYTES + field.length + value.length;
    if (this.size > UNINDEXED_FIELDS) this.#positions ??= new Map(this.fields.map((each, at) => [each, at]));
    return true;
  }

  delete(field: string): boolean {
    const { fields, values } = this;
    const position = this.#positionOf(field);
    if (position === -1) return false;
    this.weight -= FIELD_OVERHEAD_BYTES + field.length + values[position]!.length;
    const last = this.size - 1;
    if (last >= ORDERED_FIELDS) this.#move(last, position);
    else for (let at = position; at < last; at++) this.#move(at + 1, at);
    this.#positions?.delete(field);
    fields.pop();
    values.pop();
    return true;
  }

  /** The positions to visit for a cursor. The first is also the next cursor. */
  scan(cursor: number, count: number): [from: number, to: number] {
    const to = cursor === 0 ? this.size : Math.min(cursor, this.size);
    return [this.size <= ORDERED_FIELDS ? 0 : Math.max(to - count, 0), to];
  }

  /** Copies only references, and packs them as it is read. */
  parts(): Iterable<Buffer> {
    const [fields, values] = [this.fields.slice(), this.values.slice()];
    return packInParts(fields.length, (index, writer) => {
      writer.longLatin1(fields[index]!);
      writer.longLatin1(values[index]!);
    });
  }

  addPart(reader: FieldReader): void {
    while (reader.remaining > 0) this.set(reader.longLatin1('field'), reader.longLatin1('value'));
  }

  #positionOf(field: string): number {
    return this.#positions === undefined ? this.fields.indexOf(field) : (this.#positions.get(field) ?? -1);
  }

  #move(from: number, to: number): void {
    this.#positions?.set(this.fields[from]!, to);
    this.fields[to] = this.fields[from]!;
    this.values[to] = this.values[from]!;
  }
}
