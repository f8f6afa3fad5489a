import { getHeapStatistics } from 'node:v8';
import { formsOf, isWholeLimiter } from '../../protocol/rules/limit/key-forms.js';
import { MAX_LEASE_MS } from '../../protocol/rules/limit/leases.js';
import { type Address, addressFrom, idOf, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { Override } from './override.js';
import type { Session } from './session.js';

/** The bound on each generation. A holder beyond it gets no push, and learns of a change at its next request. */
const GENERATION_BYTES = Math.min(8 * 1024 * 1024, getHeapStatistics().heap_size_limit / 256);
const KEY_BYTES = 300;
const HOLDER_BYTES = 40;

/**
 * The connections that may be deciding a limit's key by themselves, from a lease or a remembered refusal. Neither
 * lasts longer than `MAX_LEASE_MS`, so there are two generations of that length, and nobody has to unsubscribe.
 */
export class LeaseHolders {
  readonly #clock: Clock;
  #recent = new Map<string, Set<Session>>();
  #older = new Map<string, Set<Session>>();
  #recentBytes = 0;
  #timer: Timer | undefined = undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  add(address: Address, caller: Session): void {
    if (this.#recentBytes >= GENERATION_BYTES) return;
    const session = caller.owner ?? caller;
    const id = idOf(address);
    const holders = this.#recent.get(id) ?? new Set();
    if (holders.has(session)) return;
    this.#recentBytes += HOLDER_BYTES + (holders.size === 0 ? KEY_BYTES + id.length : 0);
    this.#recent.set(id, holders.add(session));
    this.#timer ??= this.#clock.after(MAX_LEASE_MS, () => this.#rotate());
  }

  revoke(address: Address): void {
    if (this.#timer === undefined) return;
    const id = idOf(address);
    for (const session of new Set([...(this.#recent.get(id) ?? []), ...(this.#older.get(id) ?? [])]))
      session.push('limit', [...scopeAndKeyOf(address), null]);
  }

  /** Revokes the leases of every key that the override applies to. */
  revokeOverridden({ scope, key }: Override): void {
    if (this.#timer === undefined) return;
    if (!isWholeLimiter(key)) return formsOf(key).forEach((form) => this.revoke(addressFrom(scope, form)));
    const prefix = idOf(addressFrom(scope, key.subarray(0, -1)));
    const keyAt = prefix.length - (key.length - 1);
    for (const id of new Set([...this.#recent.keys(), ...this.#older.keys()]))
      if (id.startsWith(prefix)) this.revoke(addressFrom(scope, Buffer.from(id.slice(keyAt), 'latin1')));
  }

  close(): void {
    this.#timer?.cancel();
  }

  #rotate(): void {
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#recentBytes = 0;
    this.#timer = this.#older.size === 0 ? undefined : this.#clock.after(MAX_LEASE_MS, () => this.#rotate());
  }
}
