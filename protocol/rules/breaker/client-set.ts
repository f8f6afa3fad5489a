import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import { MAX_TRACKED } from './policy.js';

/** A set of client ids, each with its own expiry. When it is full, it drops the id that was set longest ago. */
export class ClientSet {
  readonly #untilMs = new Map<number, number>();
  #nextExpiryMs = Infinity;

  get size(): number {
    return this.#untilMs.size;
  }

  has(client: number): boolean {
    return this.#untilMs.has(client);
  }

  /** Adds the client or renews it. A ttl of 0 removes it. */
  set(client: number, ttlMs: number, nowMs: number): void {
    this.#untilMs.delete(client);
    if (ttlMs === 0) return;
    if (this.size === MAX_TRACKED) this.#untilMs.delete(this.#untilMs.keys().next().value!);
    this.#untilMs.set(client, nowMs + ttlMs);
    this.#nextExpiryMs = Math.min(this.#nextExpiryMs, nowMs + ttlMs);
  }

  expire(nowMs: number): void {
    if (nowMs < this.#nextExpiryMs) return;
    this.#nextExpiryMs = Infinity;
    for (const [client, untilMs] of this.#untilMs) {
      if (untilMs <= nowMs) this.#untilMs.delete(client);
      else this.#nextExpiryMs = Math.min(this.#nextExpiryMs, untilMs);
    }
  }

  /** A client that never expires is written with a deadline of 0. */
  pack(writer: FrameWriter): void {
    writer.varint(this.size);
    for (const [client, untilMs] of this.#untilMs) {
      writer.varint(client);
      writer.varint(untilMs === Infinity ? 0 : untilMs);
    }
  }

  unpack(reader: FieldReader): void {
    for (let left = reader.varint('count of clients'); left > 0; left--) {
      this.set(reader.varint('client'), reader.varint('deadline') || Infinity, 0);
    }
  }

  clear(): void {
    this.#untilMs.clear();
  }
}
