import type { FieldReader } from '../../protocol/wire/field-reader.js';
import { packInParts } from './parts.js';

/** Milliseconds in the upper 64 bits, and a sequence number in the lower. */
export type StreamId = bigint;

const ID_BYTES = 16;
/** The memory of an item's bigint, its string's header, and its elements in the two arrays. */
const ITEM_OVERHEAD_BYTES = 90;

/**
 * A stream's items, in order of id. An item's body is a Latin-1 string that holds its fields and values, each
 * after a u32 length.
 */
export class Stream {
  /** The highest id that the stream has ever held. */
  lastId: StreamId = 0n;
  memoryBytes = 450;
  #ids: StreamId[] = [];
  #bodies: string[] = [];
  /** The index of the first item. The items before it have been trimmed. */
  #head = 0;

  get length(): number {
    return this.#ids.length - this.#head;
  }

  idAt(index: number): StreamId {
    return this.#ids[this.#head + index]!;
  }

  bodyAt(index: number): string {
    return this.#bodies[this.#head + index]!;
  }

  /** Returns the number of items whose id is lower. */
  countBelow(id: StreamId): number {
    let [low, high] = [0, this.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.idAt(middle) < id) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  add(id: StreamId, body: string): void {
    this.#ids.push(id);
    this.#bodies.push(body);
    if (id > this.lastId) this.lastId = id;
    this.memoryBytes += ITEM_OVERHEAD_BYTES + body.length;
  }

  delete(id: StreamId): boolean {
    const index = this.countBelow(id);
    if (index === this.length || this.idAt(index) !== id) return false;
    const [ids, bodies, body] = [this.#ids, this.#bodies, this.bodyAt(index)];
    if (index < this.length / 8) {
      // Near the head, it is faster to shift the older items up by one and then trim the first position.
      for (let at = this.#head + index; at > this.#head; at--)
        [ids[at], bodies[at]] = [ids[at - 1]!, bodies[at - 1]!];
      bodies[this.#head] = body;
      this.trim(1);
    } else {
      this.memoryBytes -= ITEM_OVERHEAD_BYTES + body.length;
      ids.splice(this.#head + index, 1);
      bodies.splice(this.#head + index, 1);
    }
    return true;
  }

  /** Removes the oldest `count` items. */
  trim(count: number): void {
    for (let left = count; left > 0; left--) {
      this.memoryBytes -= ITEM_OVERHEAD_BYTES + this.bodyAt(0).length;
      this.#bodies[this.#head++] = '';
    }
    if (this.#head <= this.length / 2) return;
    this.#ids = this.#ids.slice(this.#head);
    this.#bodies = this.#bodies.slice(this.#head);
    this.#head = 0;
  }

  /** `lastId` is written first. It is marked by an empty body, which no real item has. */
  parts(): Iterable<Buffer> {
    const [ids, bodies] = [
      [this.lastId].concat(this.#ids.slice(this.#head)),
      [''].concat(this.#bodies.slice(this.#head)),
    ];
    return packInParts(ids.length, (index, writer) => {
      writer.raw(Buffer.from(ids[index]!.toString(16).padStart(2 * ID_BYTES, '0'), 'hex'), 0, ID_BYTES);
      writer.longLatin1(bodies[index]!);
    });
  }

  addPart(reader: FieldReader): void {
    while (reader.remaining > 0) {
      const id = BigInt(`0x${reader.bytes.toString('hex', reader.skip('id', ID_BYTES), reader.at)}`);
      const body = reader.longLatin1('item');
      if (body === '') this.lastId = id;
      else this.add(id, body);
    }
  }
}
