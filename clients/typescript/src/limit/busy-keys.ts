import type { Timer } from '../../../../runtime/clock.js';
import { forEachPaced } from '../transport/for-each-paced.js';
import { type Charge, entryIdOf, type LimitEntry } from './backend.js';
import { KeyLease, type LeaseChannel } from './key-lease.js';
import { BUSY_CALLS, BUSY_PERIOD_MS } from './lease-policy.js';

/** Keys beyond these bounds get plain takes. */
export const MAX_LEASED_KEYS = 4096;
const MAX_ID_LENGTH = 512;
/** The most keys whose takes are being counted. When there are more, the counts start again. */
const MAX_COUNTED_KEYS = 16_384;
const UPKEEP_MS = 100;

/** Finds a client's busy keys, and keeps a `KeyLease` for each while it stays busy. */
export class BusyKeys {
  readonly #channel: LeaseChannel;
  readonly #leases = new Map<string, KeyLease>();
  readonly #takes = new Map<string, number>();
  #periodEndsMs = 0;
  #timer: Timer | undefined = undefined;

  constructor(channel: LeaseChannel) {
    this.#channel = channel;
  }

  get size(): number {
    return this.#leases.size;
  }

  find({ config, key }: LimitEntry): KeyLease | undefined {
    return this.findById(config.scopeId, key);
  }

  findById(scopeId: string, key: string | Buffer): KeyLease | undefined {
    return this.#leases.size === 0 ? undefined : this.#leases.get(entryIdOf(scopeId, key));
  }

  /** Notes a take. Returns the lease that should decide it, or undefined if the key is quiet. */
  noteTake(charge: Charge, nowMs: number): KeyLease | undefined {
    const id = (charge.id ??= entryIdOf(charge.config.scopeId, charge.key));
    const lease = this.#leases.get(id) ?? this.#count(id, charge, nowMs);
    if (lease === undefined || !lease.serves(charge)) return void lease?.handBack(nowMs);
    lease.noteDemand(charge);
    return lease;
  }

  suspendAll(): void {
    for (const lease of this.#leases.values()) lease.suspend();
  }

  /** Hands every lease back, and forgets it. */
  endAll(): void {
    const nowMs = this.#channel.clock.now();
    for (const lease of this.#leases.values()) lease.end(nowMs);
    this.#leases.clear();
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #count(id: string, charge: Charge, nowMs: number): KeyLease | undefined {
    if (id.length > MAX_ID_LENGTH || this.#leases.size === MAX_LEASED_KEYS) return undefined;
    if (nowMs >= this.#periodEndsMs || this.#takes.size === MAX_COUNTED_KEYS) {
      this.#takes.clear();
      this.#periodEndsMs = nowMs + BUSY_PERIOD_MS;
    }
    const takes = (this.#takes.get(id) ?? 0) + 1;
    if (takes < BUSY_CALLS) return void this.#takes.set(id, takes);
    if (this.#channel.isAway(charge)) return undefined;
    const lease = new KeyLease(charge, this.#channel, nowMs);
    this.#leases.set(id, lease);
    this.#timer ??= this.#channel.clock.after(UPKEEP_MS, () => this.#upkeep());
    return lease;
  }

  #upkeep(): void {
    const { clock } = this.#channel;
    forEachPaced(
      this.#leases,
      ([id, lease]) => void (lease.upkeep(clock.now()) || this.#leases.delete(id)),
      () =>
        (this.#timer = this.#leases.size === 0 ? undefined : clock.after(UPKEEP_MS, () => this.#upkeep())),
    );
  }
}
