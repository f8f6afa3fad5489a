import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { EVENT_GROUPS } from './event.js';

/** A group drops its oldest events to stay within both bounds. */
export const MAX_GROUP_EVENTS = 1000;
export const MAX_GROUP_BYTES = 1024 * 1024;

export type LoggedEvent = readonly [id: number, packed: Buffer];

/** One group's events, oldest first. They lie one after another outside the V8 heap, and are never overwritten. */
class EventList {
  readonly ids: number[] = [];
  /** Where each event ends. */
  #ends: number[] = [];
  #start = 0;
  #writer = new FrameWriter();

  packedAt(index: number): Buffer {
    return this.#writer.bytes.subarray(this.#ends[index - 1] ?? this.#start, this.#ends[index]);
  }

  add(id: number, packed: Buffer): void {
    this.#writer.raw(packed, 0, packed.length);
    this.ids.push(id);
    this.#ends.push(this.#writer.length);
    const { bytes, length } = this.#writer;
    while (this.ids.length > MAX_GROUP_EVENTS || length - this.#start > MAX_GROUP_BYTES) {
      this.ids.shift();
      this.#start = this.#ends.shift()!;
    }
    if (this.#start <= length / 2) return;
    this.#writer = new FrameWriter();
    this.#writer.raw(bytes, this.#start, length);
    this.#ends = this.#ends.map((end) => end - this.#start);
    this.#start = 0;
  }
}

/** The latest events of each group, in the order of their ids. */
export class EventLog {
  lastId = 0;
  #lists = EVENT_GROUPS.map(() => new EventList());

  /** An id is the date in microseconds, or more. So ids go on rising even if the log is lost. */
  nextId(dateMs: number): number {
    return Math.max(this.lastId + 1, dateMs * 1000);
  }

  /** It ignores an event that does not follow the last of its group, or whose group is from a later release. */
  add(id: number, packed: Buffer): void {
    const list = this.#lists[packed[0]!];
    if (list !== undefined && id > (list.ids.at(-1) ?? 0)) list.add(id, packed);
    this.lastId = Math.max(this.lastId, id);
  }

  clear(): void {
    this.#lists = EVENT_GROUPS.map(() => new EventList());
  }

  /** Adds the events of another log that this one lacks. */
  merge(other: EventLog): void {
    const all = [...this.after(0), ...other.after(0)].sort(([a], [b]) => a - b);
    this.clear();
    for (const [id, packed] of all) this.add(id, packed);
  }

  /** Yields the events whose ids are above `id`. Add nothing meanwhile. */
  *after(id: number, order: 'oldest first' | 'newest first' = 'oldest first'): Generator<LoggedEvent> {
    const step = order === 'oldest first' ? 1 : -1;
    const cursors = this.#lists.map((list) => ({
      list,
      at: step === 1 ? list.ids.findLastIndex((each) => each <= id) + 1 : list.ids.length - 1,
    }));
    for (;;) {
      let next: (typeof cursors)[number] | undefined;
      for (const cursor of cursors) {
        const own = cursor.list.ids[cursor.at] ?? 0;
        if (own > id && (next === undefined || (own - next.list.ids[next.at]!) * step < 0)) next = cursor;
      }
      if (next === undefined) return;
      yield [next.list.ids[next.at]!, next.list.packedAt(next.at)];
      next.at += step;
    }
  }
}
