// The permits behind `maxConcurrent`. A client holds some, and uses them again and again without asking.
//
// While there are enough, each client keeps what it has, and gets a few spare ones when it asks for more. When a
// client cannot get what it needs, permits are scarce, and the server recalls the spare ones. Until the scarcity
// ends, clients hand each permit back as its call ends, and ask for each call. So a client that answers the recall
// keeps no idle permit from the others.
import { SiderError } from '../../errors.js';
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { MAX_TRACKED } from './policy.js';

export const MAX_CONCURRENT = 1_000_000;
/** The permits of a client that has not been heard from for this long are free again. */
export const PERMIT_LEASE_MS = 10_000;
/** How long a recall waits for a client that does not answer. */
const RECALL_MS = 100;
/** How long a client counts as short of permits after it was refused one. */
const SHORTAGE_MS = 500;
/** The largest part of the cap that is set aside for such clients. */
const MAX_SET_ASIDE = 1 / 10;

export interface PermitRequest {
  readonly client: number;
  /** The fleet's cap, as this client knows it. */
  readonly limit: number;
  /** How many permits the client still holds, including those in use. Any others come back. */
  readonly kept: number;
  /** Its calls in flight. They count even above the cap, since they may have begun while the server was away. */
  readonly inUse: number;
  /** Its calls that wait for a permit. */
  readonly waiting: number;
}

export interface Scarcity {
  /** Numbers the current scarcity, or is 0 if there is none. */
  readonly recall: number;
  /** Whether spare permits may still be on their way back. */
  readonly isRecalling: boolean;
}

interface Holder {
  permits: number;
  endsMs: number;
  /** Until when it counts as short of permits, or 0. */
  shortUntilMs: number;
  /** Whether it has given up its spare permits in the current scarcity. */
  hasAnswered: boolean;
}

/** Call `advance` before anything else. */
export class FleetBulkhead {
  readonly #holders = new Map<number, Holder>();
  #recalls = 0;
  /** When the current recall stops waiting, or 0 if permits are not scarce. */
  #recallEndsMs = 0;
  #isRecalling = false;

  get isEmpty(): boolean {
    return this.#holders.size === 0;
  }

  get memoryBytes(): number {
    return 300 + 200 * this.#holders.size;
  }

  get heldPermits(): number {
    let sum = 0;
    for (const { permits } of this.#holders.values()) sum += permits;
    return sum;
  }

  get scarcity(): Scarcity {
    return { recall: this.#recallEndsMs > 0 ? this.#recalls : 0, isRecalling: this.#isRecalling };
  }

  advance(nowMs: number): void {
    let [isScarce, isAwaited] = [false, false];
    for (const [client, holder] of this.#holders) {
      if (holder.shortUntilMs <= nowMs) holder.shortUntilMs = 0;
      if (holder.endsMs <= nowMs || holder.permits + holder.shortUntilMs === 0) {
        this.#holders.delete(client);
        continue;
      }
      isScarce ||= holder.shortUntilMs > 0;
      isAwaited ||= holder.permits > 0 && !holder.hasAnswered;
    }
    if (isScarce && this.#recallEndsMs === 0)
      [this.#recalls, this.#recallEndsMs] = [this.#recalls + 1, nowMs + RECALL_MS];
    if (!isScarce && this.#recallEndsMs > 0) {
      this.#recallEndsMs = 0;
      for (const holder of this.#holders.values()) holder.hasAnswered = false;
    }
    this.#isRecalling = isAwaited && nowMs < this.#recallEndsMs;
  }

  /** Renews a client's lease, and returns how many permits it holds from now on. */
  request({ client, limit, kept, inUse, waiting }: PermitRequest, nowMs: number): number {
    const holder = this.#holderOf(client);
    const setAside = this.#setAsideFrom(holder, limit);
    holder.permits = Math.max(Math.min(kept, holder.permits), inUse);
    holder.endsMs = nowMs + PERMIT_LEASE_MS;
    const needed = inUse + waiting;
    const missing = Math.max(needed - holder.permits, 0);
    const free = limit - this.heldPermits;
    const granted = Math.max(Math.min(missing, free - setAside), 0);
    holder.permits += granted;
    const isShort = granted < missing || free < 0;
    if (isShort) holder.shortUntilMs = nowMs + SHORTAGE_MS;
    else if (waiting > 0) holder.shortUntilMs = 0;
    const isScarce = [...this.#holders.values()].some(({ shortUntilMs }) => shortUntilMs > 0);
    if (!isScarce && granted > 0)
      holder.permits += Math.min(needed + 1, Math.floor((free - granted) / (this.#holders.size + 1)));
    holder.hasAnswered = isScarce && holder.permits <= needed;
    this.advance(nowMs);
    return holder.permits;
  }

  leave(client: number): void {
    this.#holders.delete(client);
  }

  pack(writer: FrameWriter): void {
    for (const number of [this.#recalls, this.#recallEndsMs, Number(this.#isRecalling), this.#holders.size])
      writer.varint(number);
    for (const [client, { permits, endsMs, shortUntilMs, hasAnswered }] of this.#holders)
      for (const number of [client, permits, endsMs, shortUntilMs, Number(hasAnswered)])
        writer.varint(number);
  }

  /** Reads what `pack` wrote. The object must be new. */
  unpack(reader: FieldReader): this {
    const next = (): number => reader.varint('permits');
    [this.#recalls, this.#recallEndsMs, this.#isRecalling] = [next(), next(), next() === 1];
    for (let left = next(); left > 0; left--)
      this.#holders.set(next(), {
        permits: next(),
        endsMs: next(),
        shortUntilMs: next(),
        hasAnswered: next() === 1,
      });
    return this;
  }

  #holderOf(client: number): Holder {
    const holder = this.#holders.get(client) ?? {
      permits: 0,
      endsMs: 0,
      shortUntilMs: 0,
      hasAnswered: false,
    };
    if (this.#holders.size === MAX_TRACKED && !this.#holders.has(client))
      throw new SiderError('TOO_MANY', `at most ${MAX_TRACKED} clients hold permits of one breaker`);
    this.#holders.set(client, holder);
    return holder;
  }

  /**
   * A client that starts each call as the last one ends would never let a permit go. So one that has held an equal
   * share must leave a permit free for each client that is short and has less. Those may never ask again, so this
   * has a bound.
   */
  #setAsideFrom(asker: Holder, limit: number): number {
    const share = Math.max(Math.floor(limit / this.#holders.size), 1);
    if (asker.permits < share) return 0;
    let count = 0;
    for (const { permits, shortUntilMs } of this.#holders.values())
      if (shortUntilMs > 0 && permits < share) count++;
    return Math.min(count, Math.ceil(limit * MAX_SET_ASIDE));
  }
}
