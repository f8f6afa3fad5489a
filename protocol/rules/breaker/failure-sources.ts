import type { Tally } from '../../events.js';
import { labelText } from '../../quote.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { KindCounts } from '../error-kinds.js';
import { Rater } from '../rater.js';

/** Further clients and kinds are counted together. */
const [MAX_CLIENTS, MAX_KINDS] = [20, 10];
const OTHERS = '(others)';
const MAX_NAME_BYTES = 80;
/** A failure is kept until the next of this many steps of the window, so that a name takes a few bytes. */
const STEPS = 10;

/** Where a report's failures come from. */
export interface FailureSource {
  /** The client's name, with one character for each byte. It is empty if it is not known. */
  readonly client: string;
  readonly kinds: KindCounts;
}

function tallyOf(rater: Rater): Tally {
  return rater
    .counts()
    .sort((a, b) => b[1] - a[1])
    .map(([name, count]) => ({ name: labelText(name), count }));
}

/** Which clients have reported a breaker's recent failures, and which kinds of error those were. */
export class FailureSources {
  readonly #clients = new Rater();
  readonly #kinds = new Rater();

  get isEmpty(): boolean {
    return this.#clients.total + this.#kinds.total === 0;
  }

  get memoryBytes(): number {
    return 100 + this.#clients.memoryBytes + this.#kinds.memoryBytes;
  }

  get tallies(): { clients: Tally; errors: Tally } {
    return { clients: tallyOf(this.#clients), errors: tallyOf(this.#kinds) };
  }

  advance(nowMs: number): void {
    this.#clients.decay(nowMs);
    this.#kinds.decay(nowMs);
  }

  add({ client, kinds }: FailureSource, failures: number, windowMs: number, nowMs: number): void {
    const stepMs = Math.ceil(windowMs / STEPS);
    const ttlMs = Math.ceil((nowMs + windowMs) / stepMs) * stepMs - nowMs;
    const addTo = (rater: Rater, maxNames: number, name: string, count: number): void => {
      const fits = rater.count(name) > 0 || rater.counts().length < maxNames;
      rater.add(fits ? name : OTHERS, count, ttlMs, nowMs);
    };
    if (client !== '') addTo(this.#clients, MAX_CLIENTS, client.slice(0, MAX_NAME_BYTES), failures);
    for (const [kind, count] of kinds) addTo(this.#kinds, MAX_KINDS, kind, count);
  }

  pack(writer: FrameWriter): void {
    this.#clients.pack(writer);
    this.#kinds.pack(writer);
  }

  /** Reads what `pack` wrote. The object must be new. */
  unpack(reader: FieldReader): this {
    this.#clients.unpack(reader);
    this.#kinds.unpack(reader);
    return this;
  }
}
