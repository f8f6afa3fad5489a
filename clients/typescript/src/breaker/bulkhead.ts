import { BREAKER_PERMITS } from '../../../../protocol/commands/index.js';
import { PERMIT_LEASE_MS, type Scarcity } from '../../../../protocol/rules/breaker/fleet-bulkhead.js';
import { Alarm } from '../../../../runtime/alarm.js';
import type { Clock } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import { withoutContext } from '../transport/async-context.js';
import type { Grant } from './breaker-sync.js';
import { type FleetLink, LOCAL_AFTER_FAILURE_MS } from './fleet-link.js';

const RENEW_MS = Math.floor(PERMIT_LEASE_MS / 3);
const VALID_MS = PERMIT_LEASE_MS * 0.9;
/** A client that has made no call for this long hands its permits back. */
const IDLE_MS = 60_000;
/** During a recall, permits come back with no push, so calls that wait for one ask again this often. */
const RECALL_POLL_MS = 10;

/**
 * One client's side of `maxConcurrent`; `fleet-bulkhead.ts` explains the rule. Without the server, it applies the whole
 * cap to this process.
 */
export class Bulkhead {
  limit: number;
  readonly #link: FleetLink;
  readonly #clock: Clock;
  readonly #alarm: Alarm;
  #inFlight = 0;
  #permits = 0;
  #validUntilMs = 0;
  #lastCallMs = 0;
  /** The scarcity that this client knows of, or 0. During one, it keeps no spare permit. */
  #recall = 0;
  /** The calls that wait for the server's answer, oldest first. With those in flight, they never exceed `limit`. */
  #waiters: ((isAdmitted: boolean) => void)[] = [];
  /** Set while a request is unanswered or about to be sent. */
  #request: object | undefined = undefined;
  #mustAskAgain = false;

  constructor(limit: number, link: FleetLink, clock: Clock) {
    this.limit = limit;
    this.#link = link;
    this.#clock = clock;
    this.#alarm = new Alarm(clock, () => this.#ask());
  }

  get isInUse(): boolean {
    return this.#inFlight + this.#waiters.length > 0;
  }

  /** Takes a permit if that needs no request. Each permit that is taken must be given back with `release`. */
  tryAcquire(): boolean {
    if (this.#inFlight >= this.limit) return false;
    if (this.#link.isShared) {
      this.#lastCallMs = this.#clock.now();
      if (this.#inFlight >= this.#permits || this.#lastCallMs >= this.#validUntilMs) return false;
    }
    this.#inFlight++;
    return true;
  }

  /** Returns whether it has taken a permit. It waits for the server's answer, but not for another call to end. */
  acquire(): boolean | Promise<boolean> {
    if (this.tryAcquire()) return true;
    if (this.#inFlight + this.#waiters.length >= this.limit) return false;
    this.#ask();
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  release(): void {
    this.#inFlight--;
    if (this.#recall > 0) this.#giveUpSparePermits();
    else if (this.#waiters.length > 0) this.#admit(this.#permits - this.#inFlight);
  }

  onView({ recall, isRecalling }: Scarcity): void {
    const isNewRecall = recall > 0 && recall !== this.#recall;
    this.#recall = recall;
    if (isNewRecall && this.#permits > 0) this.#giveUpSparePermits();
    else if (this.#waiters.length > 0 && !isRecalling && this.#request === undefined) this.#ask();
  }

  /**
   * Called when the breaker has joined the server or left it. Either way, the server may have forgotten the
   * permits.
   */
  reset(): void {
    this.#permits = this.#recall = 0;
    this.#request = undefined;
    this.#alarm.set(Infinity);
    if (!this.#link.isShared) this.#admitLocally();
    else if (this.isInUse) this.#ask();
  }

  #giveUpSparePermits(): void {
    this.#permits = Math.min(this.#permits, this.#inFlight);
    this.#ask();
  }

  #admit(count: number): void {
    for (const resolve of this.#waiters.splice(0, Math.max(count, 0))) {
      this.#inFlight++;
      resolve(true);
    }
  }

  #refuse(count: number): void {
    for (const resolve of this.#waiters.splice(0, Math.max(count, 0))) resolve(false);
  }

  #admitLocally(): void {
    this.#admit(this.limit - this.#inFlight);
    this.#refuse(Infinity);
  }

  /** The request goes out at the end of this turn, so that it covers every call that starts or ends in it. */
  #ask(): void {
    this.#mustAskAgain = true;
    if (this.#request !== undefined) return;
    const request = (this.#request = {});
    withoutContext(() => setImmediate(() => request === this.#request && this.#send(request)));
  }

  #send(request: object): void {
    if (!this.#link.isShared) return this.#onNoGrant();
    const sentMs = this.#clock.now();
    const keepsSpares = sentMs < this.#validUntilMs && sentMs - this.#lastCallMs < IDLE_MS;
    const kept = (this.#permits = Math.max(keepsSpares ? this.#permits : 0, this.#inFlight));
    const newest = this.#waiters.at(-1);
    this.#mustAskAgain = false;
    this.#link.request(BREAKER_PERMITS, [this.limit, kept, this.#inFlight, this.#waiters.length], (grant) => {
      if (request !== this.#request) return;
      if (grant === undefined) return this.#onNoGrant();
      this.#validUntilMs = sentMs + VALID_MS;
      // It may have given up permits while the request was on its way.
      this.#permits = Math.max(grant.count - (kept - this.#permits), 0);
      this.#onGrant(grant, newest);
    });
  }

  /** `newest` is the last waiter that the request counted. */
  #onGrant(
    { view: { recall, isRecalling } }: Grant,
    newest: ((isAdmitted: boolean) => void) | undefined,
  ): void {
    this.#request = undefined;
    this.#recall = recall;
    this.#admit(this.#permits - this.#inFlight);
    if (!isRecalling) this.#refuse(this.#waiters.indexOf(newest!) + 1);
    const isWaiting = this.#waiters.length > 0;
    if (recall > 0 && this.#permits > this.#inFlight) this.#giveUpSparePermits();
    else if (this.#mustAskAgain || this.#inFlight > this.#permits || (isWaiting && !isRecalling)) this.#ask();
    const nextMs = isWaiting ? RECALL_POLL_MS : this.#permits > 0 ? RENEW_MS : Infinity;
    this.#alarm.set(this.#clock.now() + nextMs);
  }

  #onNoGrant(): void {
    this.#permits = this.#recall = 0;
    this.#request = undefined;
    this.#admitLocally();
    this.#alarm.set(
      this.#inFlight > 0 && this.#link.isJoined ? this.#clock.now() + LOCAL_AFTER_FAILURE_MS : Infinity,
    );
  }
}
