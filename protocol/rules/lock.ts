import type { FieldReader } from '../wire/field-reader.js';
import type { FrameWriter } from '../wire/frame-writer.js';
export const MAX_PERMITS = 10_000;

/** The bits of a packed lease's flags. */
const [IS_REVOKED, HAS_GRANT_TIME] = [1, 2];

const NO_LEASES: readonly LockLease[] = [];

export interface LockLease {
  readonly token: number;
  /** The name of the client that asked for the lease, which operators see. */
  readonly name: string;
  /** The most holders that this holder allows at one time, itself included. */
  readonly permits: number;
  endsMs: number;
  /** It is 0 if an older format has stored the lease. */
  grantedMs: number;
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
  readonly #leases = new Map<number, LockLease>();

  get holders(): number {
    return this.#leases.size;
  }

  get leases(): Iterable<Readonly<LockLease>> {
    return this.#leases.values();
  }

  get memoryBytes(): number {
    let bytes = 320;
    for (const { name } of this.#leases.values()) bytes += 250 + name.length;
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

  /** Removes the leases that have ended, and returns them. */
  advance(nowMs: number): readonly LockLease[] {
    let ended: LockLease[] | undefined;
    for (const [holder, lease] of this.#leases)
      if (lease.endsMs <= nowMs && this.#leases.delete(holder)) (ended ??= []).push(lease);
    return ended ?? NO_LEASES;
  }

  isHeldBy(holder: number): boolean {
    return this.#leases.has(holder);
  }

  /** If callers disagree on the number of permits, the smallest number applies. */
  hasFreePermit(permits: number): boolean {
    for (const lease of this.#leases.values()) if (this.holders >= lease.permits) return false;
    return this.holders < permits;
  }

  grant(holder: number, lease: Omit<LockLease, 'isRevoked'>): void {
    const { token, name, permits, endsMs, grantedMs } = lease;
    this.#leases.set(holder, { token, permits, endsMs, isRevoked: false, name, grantedMs });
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
    for (const [holder, { token, permits, endsMs, isRevoked, name, grantedMs }] of this.#leases) {
      const flags = (isRevoked ? IS_REVOKED : 0) | (grantedMs > 0 ? HAS_GRANT_TIME : 0);
      for (const number of [holder, token, permits, endsMs, flags]) writer.varint(number);
      writer.latin1(name);
      if (grantedMs > 0) writer.varint(grantedMs);
    }
  }

  /** Reads what `pack` wrote, up to the reader's end. The lock must be new. */
  unpack(reader: FieldReader): this {
    const next = (): number => reader.varint('lease');
    while (reader.remaining > 0) {
      const [holder, token, permits, endsMs, flags] = [next(), next(), next(), next(), next()];
      const name = reader.latin1('name');
      const grantedMs = flags & HAS_GRANT_TIME ? next() : 0;
      this.#leases.set(holder, {
        token,
        permits,
        endsMs,
        isRevoked: (flags & IS_REVOKED) > 0,
        name,
        grantedMs,
      });
    }
    return this;
  }

  /** Moves the times of every lease, for a clock that has moved by as much. */
  shift(ms: number): void {
    for (const lease of this.#leases.values()) {
      lease.endsMs += ms;
      lease.grantedMs &&= lease.grantedMs + ms;
    }
  }

  /** Leaves only what the oldest format can hold. */
  forgetGrantTimes(): void {
    for (const lease of this.#leases.values()) lease.grantedMs = 0;
  }

  revokeAll(): void {
    for (const lease of this.#leases.values()) lease.isRevoked = true;
  }
}
