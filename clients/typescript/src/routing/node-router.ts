import type { Command } from '../../../../protocol/commands/declaration.js';
import { SiderError } from '../../../../protocol/errors.js';
import { ChurnMap } from '../../../../runtime/churn-map.js';
import type { Decoder, Recovery } from '../transport/call.js';
import type { CommandSender } from '../transport/command-sender.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import type { ClientSettings } from '../transport/settings.js';
import { entriesOf, type HashedEntry, hashedEntry } from './call-entries.js';
import { rendezvousScore, scopeHash } from './hash.js';
import { DependentCall, InFlight } from './in-flight.js';
import { NodeConnection } from './node-connection.js';

/** A busy entry always has calls in flight. After this many on another connection, it moves to its own node. */
const MAX_DETOURS = 256;

/** In place of a scope's hash, which has 32 bits. */
const EVERY_SCOPE = 2 ** 32;
const NO_RECORDS: readonly InFlight[] = [];

/**
 * Sends each limit, counter and rater to one node, so that nodes do not write the same entry. Every other call goes to
 * the client's main connection, as do these while no node's connection is usable.
 */
export class NodeRouter implements CommandSender {
  /** They are opened when they are first needed, after the main connection has reached a node. */
  nodes: readonly NodeConnection[] = [];
  readonly #main: ConnectionManager;
  readonly #servers: readonly ClientSettings[];
  readonly #observers: ConnectionObserver[] = [];
  readonly #inFlight = new ChurnMap<number, InFlight>();
  /** By scope, the calls in flight that clear it. Meanwhile every call in that scope goes to the main connection. */
  readonly #clears = new ChurnMap<number, InFlight>();

  constructor(main: ConnectionManager, servers: readonly ClientSettings[]) {
    this.#main = main;
    this.#servers = [...new Map(servers.map((server) => [server.endpoint.name, server])).values()];
    main.observe({ onClosed: () => this.nodes.forEach((node) => void node.close()) });
    main.ifAnotherNodeIsReady = (leave) => this.#ifAnyNodeIsReady(leave);
  }

  get hasUsableNode(): boolean {
    return this.nodes.some((node) => node.serves(this.#main.engineId));
  }

  /** Observes each node's connection, but not the main one. */
  observe(observer: ConnectionObserver): void {
    this.#observers.push(observer);
  }

  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result> {
    const destination = this.#destinationOf(command, args);
    return (destination?.connection ?? this.#main).pipeline.call(command, args, decode, destination);
  }

  /** See `Pipeline`. A call that would have to wait for a silent node fails at once. */
  callWithPatience<Result, Subject>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    patienceMs: number,
    recover: Recovery<Subject, Result>,
    subject: Subject,
  ): Promise<Result> {
    const destination = this.#destinationOf(command, args);
    const { pipeline } = destination?.connection ?? this.#main;
    if (!destination?.isStuck)
      return pipeline.callWithPatience(command, args, decode, patienceMs, recover, subject, destination);
    const error = new SiderError(
      'NOT_SENT',
      `${command.name} was not sent: an earlier call on its entry has no reply`,
    );
    return Promise.resolve().then(() => recover(error, subject));
  }

  callWithSignal<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result> {
    const destination = this.#destinationOf(command, args);
    return (destination?.connection ?? this.#main).pipeline.callWithSignal(
      signal,
      command,
      args,
      decode,
      destination,
    );
  }

  rejectCall(error: unknown): Promise<never> {
    return Promise.reject(error);
  }

  #destinationOf(command: Command, args: readonly unknown[]): InFlight | DependentCall | undefined {
    if (this.#main.status === 'closed') return undefined;
    const { isRouted, hasKey, route } = command;
    if (isRouted && hasKey && this.#clears.size === 0) {
      const record = this.#follow(hashedEntry(args[0], args[1]), true);
      return record.isBlocked ? new DependentCall(record.connection, [record], NO_RECORDS) : record;
    }
    const entries = entriesOf(command, args);
    if (entries === 'all') return this.#changingOverrides(this.#forClear(EVERY_SCOPE), args[0]);
    if (entries === 'scope') return this.#changingOverrides(this.#forClear(scopeHash(args[0])), args[0]);
    if (entries.length === 0) return undefined;
    if (command.waitSlot >= 0 && args[command.waitSlot]) return this.#forWait(entries);
    const call = this.#forEntries(entries, isRouted);
    return route === 'override' ? this.#changingOverrides(call, args[0]) : call;
  }

  /** Once the call has ended, each node reads the overrides again before it gets another routed call. */
  #changingOverrides(call: DependentCall, scope: unknown): DependentCall {
    call.onEnded = () => this.nodes.forEach((node) => (node.changedScope = scope));
    return call;
  }

  #forEntries(entries: readonly HashedEntry[], isRouted: boolean): DependentCall {
    const clears = this.#clearsOf(entries);
    // The entry that is in flight is probably the busy one, which gains most from staying with its node.
    const lead = entries.find(({ hash }) => this.#inFlight.get(hash) !== undefined) ?? entries[0]!;
    const follows = clears.length === 0 && (isRouted || entries.length === 1);
    const { connection } = follows ? this.#follow(lead, isRouted) : { connection: this.#main };
    const records = [...new Map(entries.map((entry) => [entry.hash, entry])).values()].map(
      (entry) =>
        this.#inFlight.get(entry.hash)?.moveTo(connection) ?? new InFlight(this.#inFlight, entry, connection),
    );
    return new DependentCall(connection, records, clears);
  }

  /** A call that may wait on the server overtakes no earlier one. It is not counted, so that nothing waits for its reply. */
  #forWait(entries: readonly HashedEntry[]): DependentCall {
    const earlier = entries.flatMap(({ hash }) => this.#inFlight.get(hash) ?? []);
    return new DependentCall(this.#main, NO_RECORDS, [...new Set(earlier), ...this.#clearsOf(entries)]);
  }

  #clearsOf(entries: readonly HashedEntry[]): InFlight[] {
    return this.#clears
      .values()
      .filter(({ entry }) => entries.some(({ scope }) => covers(entry.scope, scope)));
  }

  /** A call that clears a scope runs after all the earlier calls there, and before all the later ones. */
  #forClear(scope: number): DependentCall {
    const main = this.#main;
    const earlier = this.#inFlight
      .values()
      .filter(({ entry }) => covers(scope, entry.scope))
      .map((record) => record.moveTo(main));
    const own = this.#clears.get(scope) ?? new InFlight(this.#clears, { scope, hash: scope }, main);
    return new DependentCall(
      main,
      [own],
      [...earlier, ...this.#clears.values().filter((other) => other !== own)],
    );
  }

  /** A call follows the calls of its entry that are in flight, unless it is time for the entry to move. */
  #follow(entry: HashedEntry, isRouted: boolean): InFlight {
    const current = this.#inFlight.get(entry.hash);
    const home = isRouted ? this.#ownerOf(entry.hash) : this.#main;
    if (current === undefined) return new InFlight(this.#inFlight, entry, home);
    const { connection } = current;
    if (connection === home) return current;
    const isUsable = connection.isOpen && connection.pipeline.silentMs === 0;
    return !isUsable || (isRouted && ++current.detours > MAX_DETOURS) ? current.moveTo(home) : current;
  }

  #ownerOf(hash: number): ConnectionManager {
    const { engineId } = this.#main;
    if (engineId === '') return this.#main;
    let [owner, best]: [NodeConnection | undefined, number] = [undefined, -1];
    for (const node of this.#openNodes()) {
      if (node.changedScope !== undefined && node.isOpen) node.refreshOverrides();
      const score = rendezvousScore(node.hash, hash);
      if (score <= best || !node.serves(engineId)) continue;
      best = score;
      owner = node;
    }
    return owner ?? this.#main;
  }

  #ifAnyNodeIsReady(then: () => void): void {
    for (const node of this.#main.status === 'closed' ? [] : this.#openNodes())
      void node.isReady().then((isReady) => isReady && node.engineId === this.#main.engineId && then());
  }

  /** Gives a lost node's unsent calls to the main connection, so that none waits for the node to come back. */
  #takeOverFrom(node: NodeConnection): void {
    if (this.#main.status === 'closed') return;
    for (const record of this.#inFlight.values())
      if (record.connection === node) record.connection = this.#main;
    node.pipeline.moveTrackedCallsTo(this.#main.pipeline);
  }

  #openNodes(): readonly NodeConnection[] {
    if (this.nodes.length > 0) return this.nodes;
    this.nodes = this.#servers.map(
      (server) => new NodeConnection(server, (node) => this.#takeOverFrom(node)),
    );
    for (const node of this.nodes) for (const observer of this.#observers) node.observe(observer);
    return this.nodes;
  }
}

function covers(cleared: number, scope: number): boolean {
  return cleared === scope || cleared === EVERY_SCOPE;
}
