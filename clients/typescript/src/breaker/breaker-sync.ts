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
import { readReply, type Reply } from '../../../../protocol/wire/replies.js';
import { type Address, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asVoid } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';
import type { ServerHealth } from '../transport/server-health.js';

/** With this many reports unanswered, further ones are joined into one, so a storm of failures takes no memory. */
const MAX_UNANSWERED = 32;

/** A client's way to the server. */
export interface BreakerContext {
  readonly connection: ConnectionManager;
  readonly health: ServerHealth;
  /** Tells this client from the rest of the fleet, across its connections. */
  readonly clientId: number;
}

export interface BreakerDeclaration {
  readonly address: Address;
  readonly policy: Policy;
  /** `-Infinity` if no option of the fleet's was given, so that any other declaration wins. */
  readonly atMs: number;
}

/** A position of the fleet's, and when the server last confirmed it. */
export interface LastKnownState extends CircuitSnapshot {
  readonly receivedMs: number;
}

export type ClientReport = Omit<Report, 'client'>;

/** A permit of the fleet's, and the epoch that it is good for. */
export interface FleetPermit {
  readonly permit: number;
  readonly epoch: number;
  /** Through which it came, and goes back. */
  readonly sync: BreakerSync;
}

/** Hears nothing once the tie is cut. It is called as each reply is read, so replies and pushes stay in order. */
export interface BreakerSyncListener {
  onJoined(view: BreakerView): void;
  onView(view: BreakerView): void;
  /** The server has no such breaker. */
  onCleared(): void;
  onFailed(error: unknown): void;
}

/** One breaker's exchanges with the server, from a join until something goes wrong. */
export class BreakerSync {
  /** Whether the server counts this client as batching. */
  isKnownToBatch = false;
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

  get isIdle(): boolean {
    return this.#unanswered.size === 0;
  }

  /** The results that the server's last view lacks. */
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

  /** Gives nothing if the fleet has no permit, or the server is too slow to say. */
  async acquirePermit(leaseMs: number): Promise<FleetPermit | undefined> {
    let fleetPermit: FleetPermit | undefined;
    const request = this.#call(BREAKER_ASK, [leaseMs], (reply) => {
      const [permit, items] = Array.isArray(reply) ? reply : [];
      const view = readView(items);
      this.#listener?.onView(view);
      if (typeof permit !== 'number' || permit === NO_PERMIT) return;
      fleetPermit = { permit, epoch: view.epoch, sync: this };
      if (this.#listener === undefined) this.endProbe(fleetPermit, NO_RESULTS);
    });
    await this.#context.health.waitFor(request);
    return fleetPermit;
  }

  /** With no results, hands the permit back. It works on a cut tie too, since the lease may stand. */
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

  /** Times are sent as ages, since two machines need not agree on the time. A tie is made only on a live connection. */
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
    ];
    this.#unanswered.add(report);
    const sent = this.#call(BREAKER_REPORT, args, (reply) => {
      this.#unanswered.delete(report);
      this.isKnownToBatch = batchForMs > 0;
      const overflow = this.#overflow;
      this.#overflow = undefined;
      if (overflow !== undefined) this.#send(overflow);
      this.#listener?.onView(readView(reply));
    });
    void this.#context.health.waitFor(sent);
  }

  #call(command: Command, args: readonly number[], onReply: (reply: Reply) => void): Promise<void> {
    const { connection, clientId } = this.#context;
    return connection.pipeline
      .call(command, [...this.#scopeAndKey, clientId, ...args], (type, content) => {
        const reply = readReply(type, content);
        if (reply === null) this.#listener?.onCleared();
        else onReply(reply);
      })
      .catch((error: unknown) => this.#listener?.onFailed(error));
  }
}

export function sendLeave({ connection }: BreakerContext, address: Address): void {
  if (connection.status !== 'connected') return;
  connection.pipeline.call(BREAKER_LEAVE, scopeAndKeyOf(address), asVoid).catch(ignore);
}
