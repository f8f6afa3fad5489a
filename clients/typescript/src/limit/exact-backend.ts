import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  LIMIT_BLOCK,
  LIMIT_LEASE,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_RESET,
  LIMIT_SHADOW,
  LIMIT_TAKE,
  LIMIT_TAKE_ALL,
  LIMIT_UNDO,
} from '../../../../protocol/commands/index.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { LeaseReply, LeaseRequest } from '../../../../protocol/rules/limit/lease-request.js';
import type { SeparateCharge } from '../../../../protocol/rules/limit/take-each.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { NodeRouter } from '../routing/node-router.js';
import type { Recovery } from '../transport/call.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asVoid } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';
import { isUnavailableError } from '../transport/server-health.js';
import { onceWarner } from '../transport/warnings.js';
import {
  type Charge,
  type Eventually,
  type LimitBackend,
  type LimitEntry,
  type LimitOperation,
  patienceOf,
} from './backend.js';
import { Fallback } from './fallback.js';
import type { LeaseChannel, LocalCounts } from './key-lease.js';
import { RefusalCounts } from './refusal-counts.js';
import { asLeaseReply, leaseArgs, packTakes, readTakeAllReply } from './requests.js';
import { asResult, type LimitResult } from './result.js';
import { ServerCalls } from './server-calls.js';
import { takeEachWithin } from './take-each-within.js';
import { TakeQueues } from './take-queues.js';

/** A lease request that only carries counts. */
const NO_LEASE = { id: 0, spends: [], kept: 0, costs: [], nextCost: 0, wanted: 0, durationMs: 0 };

/** Asks the server for every decision, and falls back when it cannot. Leases are built on top of it. */
export class ExactBackend implements LimitBackend, LeaseChannel {
  readonly clock: Clock;
  readonly takeQueues: TakeQueues;
  readonly patienceMs: number;
  readonly #calls: ServerCalls;
  readonly #fallback: Fallback;
  readonly #refusals: RefusalCounts;
  readonly #recoverTake = this.#recoveryOf('take');
  readonly #warnOnce = onceWarner();

  constructor(connection: ConnectionManager, router: NodeRouter | undefined) {
    const { pauses, settings } = connection;
    const { patienceMs } = settings;
    const clock = settings.clock.fork();
    // Each reading looks for a suspend, during which a lease may have ended on the server.
    this.clock = { now: () => pauses.check(), after: (delayMs, callback) => clock.after(delayMs, callback) };
    this.patienceMs = patienceMs;
    this.takeQueues = new TakeQueues(clock);
    this.#calls = new ServerCalls(connection, router);
    this.#fallback = new Fallback(clock);
    this.#refusals = new RefusalCounts(clock, (charge, count) => this.#reportRefusals(charge, count));
    connection.observe({ onClosing: () => this.#refusals.flush(), onClosed: () => this.takeQueues.close() });
  }

  decide(operation: LimitOperation, charge: Charge): Eventually<LimitResult> {
    if (operation === 'take') return this.takePlain(charge);
    return this.#decide(
      operation,
      operation === 'peek' ? LIMIT_PEEK : LIMIT_REFUND,
      charge,
      this.#recoveryOf(operation),
    );
  }

  takePlain(charge: Charge): Eventually<LimitResult> {
    return this.#decide(
      'take',
      charge.config.isShadow ? LIMIT_SHADOW : LIMIT_TAKE,
      charge,
      this.#recoverTake,
    );
  }

  takeAll(charges: readonly Charge[]): Eventually<LimitResult[]> {
    const patienceMs = patienceOf(charges);
    if (this.#calls.isAway(patienceMs)) return this.#fallback.takeAll(charges);
    if (!this.#calls.isServerCurrent) return this.#takeEach(charges);
    return this.#calls.call(
      LIMIT_TAKE_ALL,
      [packTakes(charges), charges[0]!.config.isShadow ? 1 : undefined],
      (type, content) => readTakeAllReply(type, content, charges),
      patienceMs,
      this.#recoverTakeAll,
      charges,
    );
  }

  undo(charge: Charge, { degraded }: LimitResult): void {
    const { config, key, quotaSet, cost, receipt } = charge;
    if (degraded) return this.#fallback.undo(charge);
    const { chargedAtMs, countsUntilMs } = receipt ?? {};
    const args = [config.scope, key, quotaSet.encoded, cost];
    if (countsUntilMs === undefined) this.#post(LIMIT_UNDO, charge, [...args, chargedAtMs]);
    // A refund after that time would cancel some other charge.
    else if (this.clock.now() < countsUntilMs) this.#post(LIMIT_REFUND, charge, args);
  }

  countRefusal(charge: Charge): void {
    if (!this.isAway(charge)) this.#refusals.add(charge);
  }

  block(entry: LimitEntry, durationMs: number, reason?: string): Eventually<{ degraded: boolean }> {
    return this.#change(LIMIT_BLOCK, entry, [durationMs, reason], () =>
      this.#fallback.block(entry, durationMs),
    );
  }

  reset(entry: LimitEntry, reason?: string): Eventually<{ degraded: boolean }> {
    const degraded = this.#fallback.reset(entry);
    return this.#change(LIMIT_RESET, entry, [reason], () => degraded);
  }

  /** Whether a lease request would be in vain. */
  isAway({ config }: Charge): boolean {
    return !this.#calls.isServerCurrent || this.#calls.isAway(config.patienceMs);
  }

  send(charge: Charge, request: LeaseRequest, counts: LocalCounts, patienceMs: number): Promise<LeaseReply> {
    const fail = (error: SiderError): never => {
      this.#calls.isTooOld(error);
      throw error;
    };
    return this.#calls.call(
      LIMIT_LEASE,
      leaseArgs(charge, request, counts),
      asLeaseReply,
      patienceMs,
      fail,
      undefined,
    );
  }

  recover(error: SiderError, charge: Charge): Eventually<LimitResult> {
    // A full server has no room for a lease, but may have for a plain take.
    const mayTakePlain = this.#calls.isTooOld(error) || error.code === 'OUT_OF_MEMORY';
    return mayTakePlain ? this.takePlain(charge) : this.#recoverTake(error, charge);
  }

  #decide(
    operation: LimitOperation,
    command: Command,
    charge: Charge,
    recover: Recovery<Charge, LimitResult>,
  ): Eventually<LimitResult> {
    const { config, key, quotaSet, cost } = charge;
    if (this.#calls.isAway(config.patienceMs)) return this.#fallback.decide(operation, charge);
    const args = [config.scope, charge.prefixedKey ?? key, quotaSet.encoded, cost === 1 ? undefined : cost];
    return this.#calls.call(command, args, asResult, config.patienceMs, recover, charge);
  }

  #reportRefusals(charge: Charge, refused: number): void {
    const request = { ...NO_LEASE, quotaText: charge.quotaSet.text };
    if (!this.isAway(charge))
      this.send(charge, request, { admitted: 0, refused }, charge.config.patienceMs).catch(ignore);
  }

  /** A missing role is treated like a wrong password: it must not fail the requests that the limiter protects. */
  #checkMayFallBack(error: SiderError): void {
    if (error.code === 'FORBIDDEN') this.#warnOnce(`limits are decided by onUnavailable: ${error.message}`);
    else checkUnavailable(error);
  }

  #recoveryOf(operation: LimitOperation): Recovery<Charge, LimitResult> {
    return (error, charge) => {
      this.#checkMayFallBack(error);
      return this.#fallback.decide(operation, charge);
    };
  }

  readonly #recoverTakeAll: Recovery<readonly Charge[], LimitResult[]> = (error, charges) => {
    if (this.#calls.isTooOld(error)) return this.#takeEach(charges);
    this.#checkMayFallBack(error);
    return this.#fallback.takeAll(charges);
  };

  /** For a server that has no LIMIT TAKE ALL. */
  #takeEach(charges: readonly Charge[]): Promise<LimitResult[]> {
    const stepsOf = (given: Charge): SeparateCharge<LimitResult> => {
      const charge = { ...given, receipt: given.receipt ?? {} };
      return {
        peek: async () => this.decide('peek', charge),
        take: async () => {
          const sentMs = this.clock.now();
          const result = await this.takePlain(charge);
          const periodsMs = charge.quotaSet.quotas.map(({ perMs }) => perMs);
          charge.receipt.countsUntilMs = sentMs + Math.min(result.resetAfterMs, ...periodsMs);
          return result;
        },
        revert: (taken) => {
          this.undo(charge, taken);
          return Promise.resolve({ ...taken, remaining: taken.remaining + charge.cost });
        },
      };
    };
    return takeEachWithin(charges, stepsOf, this.clock, this.#fallback);
  }

  #change(
    command: Command,
    { config, key }: LimitEntry,
    more: readonly unknown[],
    fallback: () => { degraded: boolean },
  ): Eventually<{ degraded: boolean }> {
    if (this.#calls.isAway(config.patienceMs)) return fallback();
    const recover = (error: SiderError): { degraded: boolean } => (checkUnavailable(error), fallback());
    return this.#calls.call(
      command,
      [config.scope, key, ...more],
      asNotDegraded,
      config.patienceMs,
      recover,
      undefined,
    );
  }

  /** Sends a command whose outcome nobody waits for. */
  #post(command: Command, { config }: Charge, args: readonly unknown[]): void {
    if (!this.#calls.isAway(config.patienceMs))
      this.#calls.call(command, args, ignore, config.patienceMs, ignore, undefined).catch(ignore);
  }
}

/** Throws an error that is about the call, since a fallback would hide it. */
function checkUnavailable(error: SiderError): void {
  if (!isUnavailableError(error)) throw error;
}

function asNotDegraded(type: number): { degraded: boolean } {
  asVoid(type);
  return { degraded: false };
}
