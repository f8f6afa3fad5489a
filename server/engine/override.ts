// An override as it is stored, in the journal and in Redis.
//
//   | u16 length, scope | u16 length, key | u8 length, quota | varint end or 0 | u32 length, user | u32 length, reason |
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { OverrideQuota } from './override-quota.js';

/** An override's scope and key have at most this many bytes each. */
export const MAX_OVERRIDDEN_NAME_BYTES = 1024;

/** A quota that an operator has set for one key, or for a whole limiter. It replaces the caller's. */
export class Override {
  readonly scope: Buffer;
  readonly key: Buffer;
  readonly quotaText: string;
  /** In the server's time. It is `Infinity` if the override lasts until it is lifted. */
  readonly endsMs: number;
  readonly user: string;
  readonly reason: string;
  readonly quota: OverrideQuota;

  constructor(given: Pick<Override, 'scope' | 'key' | 'quotaText' | 'endsMs' | 'user' | 'reason'>) {
    // A small buffer is otherwise a part of Node's pool, and would keep all of that alive.
    const names = Buffer.allocUnsafeSlow(given.scope.length + given.key.length);
    this.scope = names.subarray(0, given.scope.copy(names));
    this.key = names.subarray(this.scope.length);
    given.key.copy(this.key);
    this.quotaText = given.quotaText;
    this.endsMs = given.endsMs;
    this.user = given.user;
    this.reason = given.reason;
    this.quota = OverrideQuota.of(given.quotaText);
  }

  static unpack(packed: Buffer): Override {
    const reader = new FieldReader();
    reader.reset(packed, 0, packed.length);
    const name = (): Buffer => packed.subarray(reader.skip('name', reader.uint16('name')), reader.at);
    return new Override({
      scope: name(),
      key: name(),
      quotaText: reader.latin1('quota'),
      endsMs: reader.varint('end') || Infinity,
      user: reader.text('user'),
      reason: reader.text('reason'),
    });
  }

  /** An upper bound on what it takes of the V8 heap, with its places in the table. */
  get heapBytes(): number {
    return (
      1600 +
      250 * this.quota.quotas.length +
      4 * (this.scope.length + this.key.length) +
      2 * this.reason.length
    );
  }

  pack(): Buffer {
    const writer = new FrameWriter();
    writer.sized(2, this.scope);
    writer.sized(2, this.key);
    writer.latin1(this.quotaText);
    writer.varint(this.endsMs === Infinity ? 0 : this.endsMs);
    writer.sized(4, this.user);
    writer.sized(4, this.reason);
    return writer.take();
  }
}
