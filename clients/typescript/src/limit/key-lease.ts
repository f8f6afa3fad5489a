import type { SiderError } from '../../../../protocol/errors.js';
import {
  type LeaseReply,
  type LeaseRequest,
  MAX_LEASE_ITEMS,
} from '../../../../protocol/rules/limit/lease-request.js';
import type { Clock } from '../../../../runtime/clock.js';
import { withoutContext } from '../transport/async-context.js';
import { ignore } from '../transport/ignore.js';
import { type Charge, type Eventually, settleWith } from './backend.js';
import { LastDecision } from './last-decision.js';
import { BUSY_CALLS, BUSY_PERIOD_MS, LeasePolicy } from './lease-policy.js';
import type { LimitResult } from './result.js';
import { SpendLog } from './spend-log.js';

/** After a request in the background has brought nothing, the next waits this long. */
const ASK_AGAIN_MS = 25;
/** Lease ids start at random below this, which leaves room to count up. */
const FIRST_IDS = 2 ** 48;

/** The decisions that were made in this process since the last request. They are for the metrics. */
export interface LocalCounts {
  readonly admitted: number;
  readonly refused: number;
}

/** What a lease needs from the client. */
export interface LeaseChannel {
  readonly clock: Clock;
  isAway(charge: Charge): boolean;
  send(charge: Charge, request: LeaseRequest, counts: LocalCounts, patienceMs: number): Promise<LeaseReply>;
  takePlain(charge: Charge): Eventually<LimitResult>;
  /** Answers a take whose lease request has failed. It may throw. */
  recover(error: SiderError, charge: Charge): Eventually<LimitResult>;
}

interface Waiter {
  readonly charge: Charge;
  readonly sinceMs: number;
  readonly resolve: (result: Eventually<LimitResult>) => void;
}

/**
 * One busy key in one client: the tokens that it holds, and the refusal that it remembers. A take that neither can
 * answer travels with the next lease request, of which one is in flight at a time.
 */
export class KeyLease {
  /** The latest take, whose key and quotas every request uses. */
  #charge: Charge;
  readonly #channel: LeaseChannel;
  readonly #policy: LeasePolicy;
  readonly #spends: SpendLog;
  readonly #last = new LastDecision();
  #id = Math.floor(Math.random() * FIRST_IDS);
  /** Rises when the lease is given up, so that a reply to an earlier request grants nothing. */
  #epoch = 0;
  /** The tokens that can be spent before `#endsMs`. It is below 0 if the server has lost tokens that were spent. */
  #left = 0;
  /** The tokens that wait for the other keys of a `takeAll`. They are neither spent nor handed back until it ends. */
  #reserved = 0;
  #endsMs = 0;
  /** The next lease is asked for when fewer tokens than this are left, or at this time. */
  #renewBelow = 0;
  #renewAtMs = Infinity;
  /** Whether the server has set tokens aside that it has not been told to take back. */
  #isHeld = false;
  #otherHolders = 0;
  #admitted = 0;
  #refused = 0;
  /** The sum of the costs that callers have asked for since `#askedMs`. */
  #demand: number;
  #askedMs: number;
  #isAsking = false;
  /** Whether a refund was sent after the request in flight, whose refusal is then out of date. */
  #hasRefundedSinceAsking = false;
  #mayAskAtMs = 0;
  #waiters: Waiter[] = [];
  /** The calls in the period that ends at `#periodEndsMs`. */
  #calls = 0;
  #periodEndsMs: number;

  constructor(charge: Charge, channel: LeaseChannel, nowMs: number) {
    this.#charge = charge;
    this.#channel = channel;
    this.#policy = new LeasePolicy(charge.quotaSet.quotas);
    this.#spends = new SpendLog(this.#policy.spendStepMs);
    this.#demand = (BUSY_CALLS - 1) * charge.cost;
    this.#askedMs = nowMs;
    this.#periodEndsMs = nowMs + BUSY_PERIOD_MS;
  }

  /** A lease serves only the quotas that it was made for. */
  serves({ quotaSet }: Charge): boolean {
    return quotaSet.text === this.#charge.quotaSet.text;
  }

  /** Call it for each take, before the take is decided. */
  noteDemand(charge: Charge): void {
    this.#charge = charge;
    this.#calls++;
    this.#demand += charge.cost;
  }

  take(charge: Charge, nowMs: number): Eventually<LimitResult> {
    const result = this.#decideLocally(charge.cost, nowMs);
    if (result !== undefined) return result;
    if (this.#channel.isAway(charge)) return this.#channel.takePlain(charge);
    if (this.#waiters.length === MAX_LEASE_ITEMS) this.flush();
    return new Promise((resolve) => {
      this.#waiters.push({ charge, sinceMs: nowMs, resolve });
      if (!this.#isAsking) this.#ask(nowMs);
    });
  }

  /** Returns undefined unless the lease covers the cost. */
  peek(cost: number, nowMs: number): LimitResult | undefined {
    return this.#covers(cost, nowMs) ? this.#last.allowed(this.#left, nowMs) : undefined;
  }

  /** Returns the remembered refusal, if it applies to the cost, and counts it. */
  refuse(cost: number, nowMs: number): LimitResult | undefined {
    if (!this.#last.refuses(cost, nowMs) || this.#covers(cost, nowMs)) return undefined;
    this.#refused++;
    return this.#last.refused(nowMs);
  }

  /** Holds a cost until `settle`. Returns undefined, and holds nothing, unless the lease covers it. */
  reserve(cost: number, nowMs: number): LimitResult | undefined {
    if (!this.#covers(cost, nowMs)) return undefined;
    this.#left -= cost;
    this.#reserved += cost;
    return this.#last.allowed(this.#left, nowMs);
  }

  /** Spends a reserved cost, or puts it back. */
  settle(cost: number, isSpent: boolean, nowMs: number): void {
    this.#reserved -= cost;
    if (isSpent) this.#spend(cost, nowMs);
    else this.#left += cost;
  }

  /** Asks for a lease, or a refusal to remember, in the background, after a take that went to the server by another way. */
  prefetch(wasRefused: boolean, nowMs: number): void {
    const wantsTokens = nowMs >= this.#mayAskAtMs && this.#charge.receipt === undefined;
    if (this.#isAsking || !(wantsTokens || wasRefused) || this.#channel.isAway(this.#charge)) return;
    if (!this.#covers(this.#charge.cost, nowMs)) this.#ask(nowMs);
  }

  /** Puts a cost back into the lease. Returns undefined if the refund must go to the server. */
  refund(cost: number, nowMs: number): LimitResult | undefined {
    if (!this.#covers(0, nowMs) || !this.#policy.refundsLocally || !this.#spends.subtract(cost))
      return undefined;
    this.#left += cost;
    return this.#last.allowed(this.#left, nowMs);
  }

  /** Call it before a refund goes to the server, which can refund only what it has been told of. */
  prepareRefund(nowMs: number): void {
    this.flush();
    if (!this.#spends.isEmpty) {
      if (this.#isAsking || nowMs >= this.#endsMs || this.#channel.isAway(this.#charge)) this.end(nowMs);
      else this.#ask(nowMs);
    }
    this.#last.forgetRefusal();
    this.#hasRefundedSinceAsking = this.#isAsking;
  }

  /** Call it before a call that the lease cannot answer, so that the lease's own tokens do not count against it. */
  handBack(nowMs: number): void {
    if (this.#isHeld || this.#isAsking) this.end(nowMs);
  }

  /** Sends the waiting takes now, so that a later call on the key cannot overtake them. */
  flush(): void {
    for (const { charge, resolve } of this.#waiters.splice(0))
      settleWith(resolve, () => this.#channel.takePlain(charge));
  }

  /** Stops deciding locally, until the server has been asked again. */
  suspend(): void {
    this.#epoch++;
    this.#endsMs = 0;
    this.#last.forgetRefusal();
    this.#isHeld ||= this.#isAsking;
  }

  /** Like `suspend`, but it also reports what was spent and hands back the rest. */
  end(nowMs: number): void {
    this.flush();
    this.suspend();
    this.#report(nowMs);
  }

  /** Reports a lease that has ended. Returns false if the key is no longer busy, and can be forgotten. */
  upkeep(nowMs: number): boolean {
    if (this.#isAsking || nowMs < this.#endsMs) return true;
    if (this.#isHeld) this.#report(nowMs);
    if (nowMs < this.#periodEndsMs) return true;
    const isBusy = this.#calls >= BUSY_CALLS / 2 || this.#last.refuses(Infinity, nowMs) || this.#reserved > 0;
    this.#calls = 0;
    this.#periodEndsMs = nowMs + BUSY_PERIOD_MS;
    this.#report(nowMs);
    return isBusy;
  }

  #covers(cost: number, nowMs: number): boolean {
    return cost <= this.#left && nowMs < this.#endsMs && this.#waiters.length === 0;
  }

  #decideLocally(cost: number, nowMs: number): LimitResult | undefined {
    if (!this.#covers(cost, nowMs)) return this.refuse(cost, nowMs);
    this.#left -= cost;
    this.#spend(cost, nowMs);
    return this.#last.allowed(this.#left, nowMs);
  }

  #spend(cost: number, nowMs: number): void {
    this.#spends.add(cost, nowMs);
    this.#admitted++;
    const isDue = this.#left < this.#renewBelow || nowMs >= this.#renewAtMs;
    if (isDue && !this.#isAsking && nowMs < this.#endsMs && !this.#channel.isAway(this.#charge))
      this.#ask(nowMs);
  }

  #report(nowMs: number): void {
    if ((!this.#isHeld && this.#admitted + this.#refused === 0) || this.#channel.isAway(this.#charge)) return;
    this.#left = 0;
    this.#isHeld = this.#reserved > 0;
    this.#send([], 0, this.#charge.config.patienceMs, nowMs).catch(ignore);
  }

  /** Sends the waiting takes, and asks for as many tokens as the recent demand suggests. */
  #ask(nowMs: number): void {
    const { cost, receipt } = this.#charge;
    // A charge that may be undone is never spent from a lease, so for it only a refusal is worth asking for.
    const demand = receipt === undefined ? this.#demand : 0;
    const wanted = this.#policy.tokensFor(demand, cost, nowMs - this.#askedMs, this.#otherHolders);
    const waiters = this.#waiters.splice(0);
    const { patienceMs } = this.#charge.config;
    const waitedMs = Math.min(nowMs - (waiters[0]?.sinceMs ?? nowMs), Math.floor(patienceMs / 2));
    const sent = { epoch: this.#epoch, atMs: nowMs, spent: this.#spends.total, nextCost: cost };
    this.#left = waiters.length > 0 || nowMs >= this.#endsMs ? 0 : Math.max(Math.min(this.#left, wanted), 0);
    this.#demand = this.#renewBelow = 0;
    this.#renewAtMs = Infinity;
    this.#askedMs = nowMs;
    this.#isAsking = true;
    this.#hasRefundedSinceAsking = false;
    const costs = waiters.map(({ charge }) => charge.cost);
    const answered = this.#send(costs, wanted, patienceMs - waitedMs, nowMs);
    // On a busy key each reply leads to the next request, so the first caller's context would never be let go.
    void withoutContext(() =>
      answered.then(
        (reply) => {
          const nowMs = this.#channel.clock.now();
          this.#last.update(reply.decision, nowMs);
          this.#otherHolders = reply.otherHolders;
          if (sent.epoch === this.#epoch)
            this.#accept(reply, sent, costs[reply.taken] ?? sent.nextCost, nowMs);
          this.#answer(waiters, reply.taken, nowMs);
        },
        (error: SiderError) => {
          this.#isAsking = false;
          // The server may have set tokens aside all the same.
          this.#isHeld = true;
          this.#mayAskAtMs = this.#channel.clock.now() + BUSY_PERIOD_MS;
          for (const { charge, resolve } of [...waiters, ...this.#waiters.splice(0)])
            settleWith(resolve, () => this.#channel.recover(error, charge));
        },
      ),
    );
  }

  #send(costs: readonly number[], wanted: number, patienceMs: number, nowMs: number): Promise<LeaseReply> {
    const request: LeaseRequest = {
      quotaText: this.#charge.quotaSet.text,
      id: this.#id++,
      spends: this.#spends.take(nowMs),
      kept: this.#left + this.#reserved,
      costs,
      nextCost: this.#charge.cost,
      wanted,
      durationMs: this.#policy.durationMs,
    };
    const counts = { admitted: this.#admitted, refused: this.#refused };
    this.#admitted = this.#refused = 0;
    return this.#channel.send(this.#charge, request, counts, patienceMs);
  }

  #accept(
    reply: LeaseReply,
    sent: { atMs: number; spent: number },
    decidedCost: number,
    nowMs: number,
  ): void {
    const { tokens, durationMs, decision } = reply;
    const left = tokens - (this.#spends.total - sent.spent) - this.#reserved;
    this.#isHeld = tokens > 0;
    if (durationMs > 0) {
      this.#renewBelow = left > this.#left ? Math.floor(left / 4) : 0;
      // A lease that was cut short ends with a fixed window, so renewing it would gain no time.
      if (durationMs === this.#policy.durationMs) this.#renewAtMs = sent.atMs + 0.75 * durationMs;
      this.#left = left;
      // The server's lease began after the request was sent. The 1 allows for two clocks that round down.
      this.#endsMs = sent.atMs + durationMs - 1;
    } else {
      this.#left = Math.min(this.#left, left);
      if (decision.allowed) this.#mayAskAtMs = nowMs + ASK_AGAIN_MS;
    }
    if (!decision.allowed && !this.#hasRefundedSinceAsking)
      this.#last.rememberRefusal(decidedCost, nowMs + this.#policy.refusalMs(reply));
  }

  /** Answers the takes that a request carried, and then those that have arrived since. */
  #answer(sent: readonly Waiter[], taken: number, nowMs: number): void {
    const refusedCost = sent[taken]?.charge.cost ?? Infinity;
    for (const [at, { charge, resolve }] of sent.entries()) {
      if (at < taken) resolve(this.#last.allowed(this.#left, nowMs));
      else if (charge.cost < refusedCost) settleWith(resolve, () => this.#channel.takePlain(charge));
      else resolve(this.#last.refused(nowMs));
      // The server has counted the first refusal.
      if (at > taken && charge.cost >= refusedCost) this.#refused++;
    }
    for (const waiter of this.#waiters.splice(0)) {
      const result = this.#decideLocally(waiter.charge.cost, nowMs);
      if (result === undefined) this.#waiters.push(waiter);
      else waiter.resolve(result);
    }
    this.#isAsking = false;
    if (this.#waiters.length > 0) this.#ask(nowMs);
  }
}
