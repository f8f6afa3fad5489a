// Runs the client's real lease code against the server's real rules, over a simulated network with one clock.
import { onTestFinished } from 'vitest';
import { BusyKeys } from '../../clients/typescript/src/limit/busy-keys.js';
import { resultOf } from '../../clients/typescript/src/limit/result.js';
import { SpendLog } from '../../clients/typescript/src/limit/spend-log.js';
import { answerLease } from '../../protocol/rules/limit/lease-request.js';
import { LimitState } from '../../protocol/rules/limit/limit-state.js';
import { parseQuotas } from '../../protocol/rules/limit/quota.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';

const START_MS = 1_700_000_000_000;
const DENIED = { allowed: false, degraded: true };

let running;

/** Call it once in each test that simulates. It notes when each leased token is spent. */
export function watchSpends() {
  const { add } = SpendLog.prototype;
  SpendLog.prototype.add = function (tokens, nowMs) {
    running.admissions.push([nowMs, tokens]);
    add.call(this, tokens, nowMs);
  };
  onTestFinished(() => void (SpendLog.prototype.add = add));
}

class Holder {
  /** Messages to it and its timers wait until this time. */
  pausedUntilMs = 0;
  /** Which of its messages are lost: `requests`, `replies` or neither. */
  loses = undefined;
  delayMs = 0;
  #events = [];
  #lastArrivalMs = 0;
  #world;

  constructor(world) {
    this.#world = world;
    this.keys = new BusyKeys(this);
  }

  clock = {
    now: () => this.#world.nowMs,
    after: (ms, run) => {
      const event = { dueMs: this.#world.nowMs + ms, run };
      this.#events.push(event);
      return { cancel: () => (event.run = () => {}) };
    },
  };

  runDueEvents() {
    const { nowMs } = this.#world;
    if (nowMs < this.pausedUntilMs) return;
    const due = this.#events.filter(({ dueMs }) => dueMs <= nowMs);
    this.#events = this.#events.filter(({ dueMs }) => dueMs > nowMs);
    for (const event of due) event.run();
  }

  isAway = () => false;
  recover = () => DENIED;

  send(_charge, request) {
    return this.#call((state, nowMs) => {
      const reply = answerLease(state, request, nowMs);
      for (const cost of request.costs.slice(0, reply.taken)) this.#world.admitOnServer(cost);
      return reply;
    });
  }

  takePlain({ cost }) {
    return this.#call((state, nowMs) => {
      const decision = state.take(this.#world.quotas, cost, nowMs);
      if (decision.allowed) this.#world.admitOnServer(cost);
      return resultOf(decision, false);
    }).catch(() => DENIED);
  }

  /** One holder's requests arrive in order. */
  #call(handle) {
    const world = this.#world;
    const { loses, delayMs } = this;
    world.roundTrips++;
    return new Promise((resolve, reject) => {
      if (loses !== undefined) this.clock.after(250, () => reject(new Error('no reply')));
      if (loses === 'requests') return;
      this.#lastArrivalMs = Math.max(this.#lastArrivalMs, world.nowMs + delayMs);
      world.onServerAt(this.#lastArrivalMs, (state) => {
        const reply = handle(state, world.nowMs);
        if (loses === undefined) this.clock.after(delayMs, () => resolve(reply));
      });
    });
  }
}

export class LeaseSimulation {
  nowMs = START_MS;
  /** The time and the cost of each take that was charged on the server or spent from a lease. */
  admissions = [];
  /** The sum of the costs whose callers were told that they are allowed. */
  allowedCost = 0;
  roundTrips = 0;
  /** For each fixed quota's period, the times at which its windows began. */
  windowStarts = new Map();
  #state = new LimitState();
  #expiresMs = 0;
  #requests = [];

  constructor(quotaText, holders) {
    this.quotas = parseQuotas(quotaText);
    this.quotaSet = { text: quotaText, quotas: this.quotas };
    this.holders = Array.from({ length: holders }, () => new Holder(this));
    // eslint-disable-next-line @typescript-eslint/no-this-alias
    running = this;
  }

  /**
   * `how` is `leased`, `plain`, `reserved` for a take that waits for the other keys of a `takeAll`, or `interrupted` for
   * one that is followed by what a refund or a peek does to the lease.
   */
  take(index, cost, how = 'leased') {
    const holder = this.holders[index];
    if (this.nowMs < holder.pausedUntilMs) return;
    const charge = { config: { scopeId: '', patienceMs: 250 }, key: 'key', quotaSet: this.quotaSet, cost };
    const lease = how === 'plain' ? undefined : holder.keys.noteTake(charge, this.nowMs);
    const count = ({ allowed }) => (this.allowedCost += allowed ? cost : 0);
    if (how === 'reserved' && lease?.reserve(cost, this.nowMs)) return this.#settleLater(holder, lease, cost);
    const result = lease === undefined ? holder.takePlain(charge) : lease.take(charge, this.nowMs);
    if (result instanceof Promise) void result.then(count);
    else count(result);
    if (how === 'interrupted') lease?.[this.nowMs % 8 === 0 ? 'handBack' : 'prepareRefund'](this.nowMs);
  }

  /** A reserved take is admitted as of the time when it was reserved. */
  #settleLater(holder, lease, cost) {
    const reservedMs = this.nowMs;
    const isSpent = reservedMs % 3 > 0;
    holder.clock.after(1 + 2 * holder.delayMs, () => {
      const at = this.admissions.length;
      lease.settle(cost, isSpent, this.nowMs);
      if (isSpent) [this.admissions[at], this.allowedCost] = [[reservedMs, cost], this.allowedCost + cost];
    });
  }

  /** Replaces a holder, which reports nothing. */
  crash(index) {
    this.holders[index] = new Holder(this);
  }

  /** The server's state goes through its stored form. */
  restart() {
    const [writer, reader] = [new FrameWriter(), new FieldReader()];
    this.#state.pack(writer);
    reader.reset(writer.bytes, 0, writer.length);
    this.#state = new LimitState().unpack(reader);
  }

  onServerAt(dueMs, run) {
    this.#requests.push({ dueMs, run });
  }

  admitOnServer(cost) {
    this.admissions.push([this.nowMs, cost]);
    for (const quota of this.quotas.filter(({ algorithm }) => algorithm === 'fixed')) {
      const starts = this.windowStarts.get(quota.perMs) ?? [];
      if (!(this.nowMs < starts.at(-1) + quota.perMs))
        this.windowStarts.set(quota.perMs, [...starts, this.nowMs]);
    }
  }

  /** Delivers what is due in this millisecond, and moves to the next. */
  async tick() {
    do {
      const due = this.#requests.filter(({ dueMs }) => dueMs <= this.nowMs);
      this.#requests = this.#requests.filter(({ dueMs }) => dueMs > this.nowMs);
      for (const { run } of due) {
        if (this.nowMs >= this.#expiresMs) this.#state = new LimitState();
        run(this.#state);
        this.#expiresMs = this.#state.idleAtMs(this.nowMs);
      }
      for (const holder of this.holders) holder.runDueEvents();
      for (let hops = 0; hops < 6; hops++) await undefined;
    } while (this.#requests.some(({ dueMs }) => dueMs <= this.nowMs));
    this.nowMs++;
  }
}
