import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';
export const MAX_PERMITS = 10_000;

interface Lease {
  readonly token: number;
  /** The name of the client that asked for the lease, which operators see. */
  readonly name: string;
  /** The most holders that this holder allows at one time, itself included. */
  readonly permits: number;
  endsMs: number;
  /**
   * A revoked lease cannot be extended. It keeps its permit until it ends or is released, because its holder
   * may not know yet.
   */
  isRevoked: boolean;
}

/**
 * The leases on one lock. A holder is identified by a secret number that its client chose. Call `advance`
 * before anything else.
 */
export class Lock {
  readonly #leases = new Map<number, Lease>();

  get holders(): number {
    return this.#leases.size;
  }

  get leases(): Iterable<Readonly<Lease>> {
    return this.#leases.values();
  }

  get memoryBytes(): number {
    let bytes = 320;
    for (const { name } of this.#leases.values()) bytes += 220 + name.length;
    return bytes;
  }

  get firstEndsMs(): number {
    let endsMs = Infinity;
    for (const lease of this.#leases.values()) endsMs = Math.min(endsMs, lease.endsMs);
    return endsMs;
  }

  get lastEndsMs(): number {
    let endsMs = 0;
    for (const lease of this.#leases.values()) endsMs = Math.max(endsMs, lease.endsMs);
    return endsMs;
  }

  advance(nowMs: number): void {
    for (const [holder, { endsMs }] of this.#leases) if (endsMs <= nowMs) this.#leases.delete(holder);
  }

  isHeldBy(holder: number): boolean {
    return this.#leases.has(holder);
  }

  /** If callers disagree on the number of permits, the smallest number applies. */
  hasFreePermit(permits: number): boolean {
    for (const lease of this.#leases.values()) if (this.holders >= lease.permits) return false;
    return this.holders < permits;
  }

  grant(holder: number, lease: Omit<Lease, 'isRevoked'>): void {
    const { token, name, permits, endsMs } = lease;
    this.#leases.set(holder, { token, permits, endsMs, isRevoked: false, name });
  }

  /** Never shortens a lease, because its holder may be relying on it. Returns false if it is absent or revoked. */
  extend(holder: number, endsMs: number): boolean {
    const lease = this.#leases.get(holder);
    if (lease === undefined || lease.isRevoked) return false;
    lease.endsMs = Math.max(lease.endsMs, endsMs);
    return true;
  }

  release(holder: number): boolean {
    return this.#leases.delete(holder);
  }

  pack(writer: FrameWriter): void {
    for (const [holder, { token, permits, endsMs, isRevoked, name }] of this.#leases) {
      for (const number of [holder, token, permits, endsMs, Number(isRevoked)]) writer.varint(number);
      writer.latin1(name);
    }
  }

  /** Reads what `pack` wrote, up to the reader's end. The lock must be new. */
  unpack(reader: FieldReader): this {
    const next = (): number => reader.varint('lease');
    while (reader.remaining > 0) {
      this.#leases.set(next(), {
        token: next(),
        permits: next(),
        endsMs: next(),
        isRevoked: next() === 1,
        name: reader.latin1('name'),
      });
    }
    return this;
  }

  /** Moves the end of every lease, for a clock that has moved by as much. */
  shift(ms: number): void {
    for (const lease of this.#leases.values()) lease.endsMs += ms;
  }

  revokeAll(): void {
    for (const lease of this.#leases.values()) lease.isRevoked = true;
  }
}
