import { scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { NodeRouter } from '../routing/node-router.js';
import type { CommandSender } from '../transport/command-sender.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { isPending } from '../transport/is-pending.js';
import {
  type Charge,
  type Eventually,
  type LimitBackend,
  type LimitEntry,
  type LimitOperation,
  scopeIdOf,
} from './backend.js';
import { BusyKeys } from './busy-keys.js';
import { ExactBackend } from './exact-backend.js';
import type { KeyLease } from './key-lease.js';
import { type LimitResult, NOT_ASKED } from './result.js';
import type { TakeQueues } from './take-queues.js';

/** Keeps the state on a Sider server. It answers from a lease where it can, and otherwise asks the server. */
export class ServerBackend implements LimitBackend {
  readonly takeQueues: TakeQueues;
  readonly patienceMs: number;
  readonly busyKeys: BusyKeys;
  readonly sender: CommandSender;
  readonly #clock: Clock;
  readonly #exact: ExactBackend;

  constructor(connection: ConnectionManager, router: NodeRouter | undefined) {
    const exact = (this.#exact = new ExactBackend(connection, router));
    const busyKeys = (this.busyKeys = new BusyKeys(exact));
    this.#clock = exact.clock;
    this.sender = router ?? connection.pipeline;
    this.takeQueues = exact.takeQueues;
    this.patienceMs = exact.patienceMs;
    const observer: ConnectionObserver = {
      onPush: (topic, address) => {
        if (topic !== 'limit') return;
        const [scope, key] = scopeAndKeyOf(address);
        busyKeys.findById(scopeIdOf(scope), key)?.end(this.#clock.now());
      },
      // No push can arrive now, and the next server may not know these leases.
      onDisconnect: () => busyKeys.suspendAll(),
      onResync: () => busyKeys.suspendAll(),
    };
    connection.observe({
      ...observer,
      onPause: () => busyKeys.suspendAll(),
      onClosing: () => busyKeys.endAll(),
    });
    router?.observe(observer);
  }

  decide(operation: LimitOperation, charge: Charge): Eventually<LimitResult> {
    if (operation === 'take') return this.#take(charge);
    const lease = this.busyKeys.find(charge);
    if (lease !== undefined) {
      const nowMs = this.#clock.now();
      const { isLeased } = charge.config;
      const result = isLeased && lease.serves(charge) ? lease[operation](charge.cost, nowMs) : undefined;
      if (result !== undefined) return result;
      if (operation === 'refund') lease.prepareRefund(nowMs);
      else if (isLeased) lease.handBack(nowMs);
      else lease.flush();
    }
    return this.#exact.decide(operation, charge);
  }

  takeAll(charges: readonly Charge[]): Eventually<LimitResult[]> {
    if (charges.length === 1 && charges[0]!.receipt === undefined) {
      const result = this.#take(charges[0]!);
      return isPending(result) ? result.then(listOf) : [result];
    }
    if (!charges.some(mayLease)) return this.#exact.takeAll(charges);
    const nowMs = this.#clock.now();
    const leases = charges.map((charge) =>
      mayLease(charge) ? this.busyKeys.noteTake(charge, nowMs) : undefined,
    );
    const refusals = charges.map(({ cost }, at) => leases[at]?.refuse(cost, nowMs));
    if (refusals.some((refusal) => refusal !== undefined))
      return charges.map(({ cost }, at) => refusals[at] ?? leases[at]?.peek(cost, nowMs) ?? NOT_ASKED);
    // A charge that may be undone needs the server's time.
    const reserved = charges.map(({ cost, receipt }, at) =>
      receipt === undefined ? leases[at]?.reserve(cost, nowMs) : undefined,
    );
    if (reserved.includes(undefined)) return this.#takeRest(charges, leases, reserved);
    for (const [at, { cost }] of charges.entries()) leases[at]!.settle(cost, true, nowMs);
    return reserved as LimitResult[];
  }

  undo(charge: Charge, taken: LimitResult): void {
    this.busyKeys.find(charge)?.prepareRefund(this.#clock.now());
    this.#exact.undo(charge, taken);
  }

  countRefusal(charge: Charge): void {
    this.#exact.countRefusal(charge);
  }

  block(entry: LimitEntry, durationMs: number, reason?: string): Eventually<{ degraded: boolean }> {
    this.busyKeys.find(entry)?.end(this.#clock.now());
    return this.#exact.block(entry, durationMs, reason);
  }

  reset(entry: LimitEntry, reason?: string): Eventually<{ degraded: boolean }> {
    this.busyKeys.find(entry)?.end(this.#clock.now());
    return this.#exact.reset(entry, reason);
  }

  #take(charge: Charge): Eventually<LimitResult> {
    if (!mayLease(charge)) return this.#exact.takePlain(charge);
    const nowMs = this.#clock.now();
    const lease = this.busyKeys.noteTake(charge, nowMs);
    return lease === undefined ? this.#exact.takePlain(charge) : lease.take(charge, nowMs);
  }

  /** Sends the charges that no lease covers. The reserved ones are spent only if those are admitted. */
  async #takeRest(
    charges: readonly Charge[],
    leases: readonly (KeyLease | undefined)[],
    reserved: readonly (LimitResult | undefined)[],
  ): Promise<LimitResult[]> {
    let isAllowed = false;
    try {
      for (const lease of leases) lease?.flush();
      const rest = await this.#exact.takeAll(charges.filter((_, at) => reserved[at] === undefined));
      isAllowed = rest.every(({ allowed }) => allowed);
      return charges.map(({ cost }, at) => {
        const held = reserved[at];
        if (held !== undefined) return isAllowed ? held : { ...held, remaining: held.remaining + cost };
        const result = rest.shift()!;
        if (isAllowed || !result.allowed) leases[at]?.prefetch(!result.allowed, this.#clock.now());
        return result;
      });
    } finally {
      for (const [at, { cost }] of charges.entries())
        if (reserved[at] !== undefined) leases[at]!.settle(cost, isAllowed, this.#clock.now());
    }
  }
}

/** A cost of 0 only asks about a block. */
function mayLease({ config, cost }: Charge): boolean {
  return config.isLeased && cost > 0;
}

function listOf(result: LimitResult): LimitResult[] {
  return [result];
}
