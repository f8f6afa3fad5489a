import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  BREAKER_ASK,
  BREAKER_JOIN,
  BREAKER_LEAVE,
  BREAKER_REPORT,
} from '../../../../protocol/commands/index.js';
import { MAX_DURATION_MS } from '../../../../protocol/duration.js';
import {
  type CallResults,
  mergeResults,
  NO_RESULTS,
} from '../../../../protocol/rules/breaker/call-metrics.js';
import { type CircuitSnapshot, NO_PERMIT, STATES } from '../../../../protocol/rules/breaker/circuit.js';
import type { Report } from '../../../../protocol/rules/breaker/fleet-breaker.js';
import { type Policy, POLICY_FIELDS } from '../../../../protocol/rules/breaker/policy.js';
import { type BreakerView, readView } from '../../../../protocol/rules/breaker/view.js';
import { formatKinds } from '../../../../protocol/rules/error-kinds.js';
import { readReply, type Reply } from '../../../../protocol/wire/replies.js';
import { type Address, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { Clock } from '../../../../runtime/clock.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asVoid } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';
import type { ServerHealth } from '../transport/server-health.js';

/**
 * While this many reports are unanswered, further reports are merged into one, so that a burst of failures
 * uses no more memory.
 */
const MAX_UNANSWERED = 32;

/** What all the breakers of one client need to talk to the server. */
export interface BreakerContext {
  readonly connection: ConnectionManager;
  readonly health: ServerHealth;
  readonly clock: Clock;
  /** Identifies this client in the fleet. It stays the same across reconnections. */
  readonly clientId: number;
}

export interface BreakerDeclaration {
  readonly address: Address;
  readonly policy: Policy;
  /** When it was declared. It is `-Infinity` if no shared option was given, so any other declaration wins. */
  readonly atMs: number;
  /** It is 0 if the option was not given. */
  readonly maxConcurrent: number;
}

/** The state of the fleet's breaker, and when the server last confirmed it. */
export interface LastKnownState extends CircuitSnapshot {
  readonly receivedMs: number;
}

export type ClientReport = Omit<Report, 'client'>;

/** A probe's permit from the server, and the epoch in which it is valid. */
export interface FleetPermit {
  readonly permit: number;
  readonly epoch: number;
  /** The `BreakerSync` that got the permit. The result is sent through it if the breaker is no longer shared. */
  readonly sync: BreakerSync;
}

/** The reply to a request for permits or retries. */
export interface Grant {
  readonly count: number;
  readonly view: BreakerView;
}

/**
 * Its methods are called as each reply is read, so that replies and pushes are handled in order. None is
 * called after the sync is closed.
 */
export interface BreakerSyncListener {
  onJoined(view: BreakerView): void;
  onView(view: BreakerView): void;
  /** Called when the server no longer has the breaker. */
  onCleared(): void;
  onFailed(error: unknown): void;
}

/**
 * Sends one breaker's requests to the server. It lasts from a join until it is closed, such as after a failed
 * request, and the next join creates a new one.
 */
export class BreakerSync {
  /** Whether the server counts this client as batching. */
  isKnownToBatch = false;
  /** Resolves when the latest request has ended. Any reply clears it. */
  lastRequest: Promise<void> | undefined = undefined;
  readonly #context: BreakerContext;
  readonly #scopeAndKey: [Buffer, Buffer];
  #listener: BreakerSyncListener | undefined;
  readonly #unanswered = new Set<ClientReport>();
  #overflow: ClientReport | undefined = undefined;

  constructor(
    context: BreakerContext,
    declaration: BreakerDeclaration,
    lastKnown: LastKnownState | undefined,
    listener: BreakerSyncListener,
  ) {
    this.#context = context;
    this.#scopeAndKey = scopeAndKeyOf(declaration.address);
    this.#listener = listener;
    const fields = this.#fieldsOf(declaration);
    if (lastKnown !== undefined) {
      const { receivedMs, state, isHeld, trips, changesInMs } = lastKnown;
      fields.push(this.#ageOf(receivedMs), STATES.indexOf(state), Number(isHeld), trips, changesInMs);
    }
    void this.#call(BREAKER_JOIN, fields, (reply) => this.#listener?.onJoined(readView(reply)));
  }

  /** Whether every report has been answered. */
  get isIdle(): boolean {
    return this.#unanswered.size === 0;
  }

  /** The reported results that the server's latest view does not include yet. */
  get unconfirmedResults(): CallResults {
    return [...this.#unanswered, this.#overflow ?? NO_RESULTS].reduce(mergeResults, NO_RESULTS);
  }

  declare(declaration: BreakerDeclaration): void {
    void this.#call(BREAKER_JOIN, this.#fieldsOf(declaration), (reply) =>
      this.#listener?.onView(readView(reply)),
    );
  }

  report(report: ClientReport): void {
    if (report.permit !== NO_PERMIT || this.#unanswered.size < MAX_UNANSWERED) return this.#send(report);
    const earlier = this.#overflow?.epoch === report.epoch ? this.#overflow : NO_RESULTS;
    this.#overflow = { ...report, ...mergeResults(earlier, report) };
  }

  /** Sends the reports that were merged while too many were unanswered. */
  sendOverflow(): void {
    const overflow = this.#overflow;
    this.#overflow = undefined;
    if (overflow !== undefined) this.#send(overflow);
  }

  /** Returns undefined if the server has no free permit, or does not answer in time. */
  async acquirePermit(leaseMs: number): Promise<FleetPermit | undefined> {
    let fleetPermit: FleetPermit | undefined;
    let isLate = false;
    const request = this.#call(BREAKER_ASK, [leaseMs], (reply) => {
      const [permit, items] = Array.isArray(reply) ? reply : [];
      const view = readView(items);
      this.#listener?.onView(view);
      if (typeof permit !== 'number' || permit === NO_PERMIT) return;
      fleetPermit = { permit, epoch: view.epoch, sync: this };
      if (isLate) this.endProbe(fleetPermit, NO_RESULTS);
    });
    await this.#context.health.waitFor(request);
    isLate = true;
    return fleetPermit;
  }

  /** Calls `onEnd` once: as the reply is read, or with no grant. If the request failed, it calls `onError` first. */
  requestGrant(
    command: Command,
    args: readonly number[],
    onEnd: (grant: Grant | undefined) => void,
    onError: (error: unknown) => void,
  ): void {
    let hasEnded = false;
    const end = (grant?: Grant): void => {
      if (!hasEnded) onEnd(grant);
      hasEnded = true;
    };
    // A grant depends on the counts, so the server must have them all.
    this.sendOverflow();
    const onReply = (reply: Reply): void => {
      const [count, items] = Array.isArray(reply) ? reply : [];
      const view = readView(items);
      end({ count: Number(count), view });
      this.#listener?.onView(view);
    };
    void this.#context.health.waitFor(this.#call(command, args, onReply, onError)).then(() => end());
  }

  /**
   * Reports a probe's result. With no results, it just returns the permit. It works after `close` too,
   * because the lease may still be valid on the server.
   */
  endProbe({ permit, epoch }: FleetPermit, results: CallResults): void {
    if (this.#context.connection.status !== 'connected') return;
    this.#send({ ...results, permit, epoch, batchForMs: 0, openLocallyForMs: 0 });
  }

  close(): void {
    this.#listener = undefined;
    this.#overflow = undefined;
  }

  #fieldsOf({ policy, atMs }: BreakerDeclaration): number[] {
    return [this.#ageOf(atMs), ...POLICY_FIELDS.map((field) => policy[field])];
  }

  /**
   * Times are sent as ages, because two machines' clocks may differ. A sync is created only while the client
   * is connected, so an age does not go stale in the backlog.
   */
  #ageOf(atMs: number): number {
    return Math.min(this.#context.connection.settings.clock.now() - atMs, MAX_DURATION_MS);
  }

  #send(report: ClientReport): void {
    const { epoch, successes, failures, slow, permit, successAgeMs, batchForMs, openLocallyForMs } = report;
    const args = [
      epoch,
      successes,
      failures,
      slow,
      permit,
      successAgeMs,
      batchForMs,
      openLocallyForMs,
      report.earlyFailures,
      report.kinds && this.#context.connection.server.revision >= 1 ? formatKinds(report.kinds) : undefined,
    ];
    this.#unanswered.add(report);
    const sent = this.#call(BREAKER_REPORT, args, (reply) => {
      this.#unanswered.delete(report);
      this.isKnownToBatch = batchForMs > 0;
      this.sendOverflow();
      this.#listener?.onView(readView(reply));
    });
    void this.#context.health.waitFor(sent);
  }

  #call(
    command: Command,
    args: readonly unknown[],
    onReply: (reply: Reply) => void,
    onError = (error: unknown) => this.#listener?.onFailed(error),
  ): Promise<void> {
    const { connection, clientId } = this.#context;
    return (this.lastRequest = connection.pipeline
      .call(command, [...this.#scopeAndKey, clientId, ...args], (type, content) => {
        const reply = readReply(type, content);
        // A promise keeps its caller's async context alive.
        this.lastRequest = undefined;
        if (reply === null) this.#listener?.onCleared();
        else onReply(reply);
      })
      .catch(onError));
  }
}

export function sendLeave({ connection }: BreakerContext, address: Address): Promise<void> | undefined {
  if (connection.status !== 'connected') return undefined;
  return connection.pipeline.call(BREAKER_LEAVE, scopeAndKeyOf(address), asVoid).catch(ignore);
}
