import type { Command } from '../../../../protocol/commands/declaration.js';
import { LIMIT_OVERRIDES } from '../../../../protocol/commands/index.js';
import { SiderError } from '../../../../protocol/errors.js';
import { ChurnMap } from '../../../../runtime/churn-map.js';
import type { CallTracker, Decoder, Recovery } from '../transport/call.js';
import type { CommandSender } from '../transport/command-sender.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { ignore } from '../transport/ignore.js';
import type { ClientSettings } from '../transport/settings.js';
import { entriesOf } from './call-entries.js';
import { entryHash, rendezvousScore } from './hash.js';
import { InFlight, trackAll } from './in-flight.js';
import { NodeConnection } from './node-connection.js';

/** A busy entry always has calls in flight. After this many on another connection, it moves to its own node. */
const MAX_DETOURS = 256;

/** Where a call goes, and what to tell when it starts and ends. */
interface Destination extends CallTracker {
  readonly connection: ConnectionManager;
}

/**
 * Sends each limit, counter and rater to one node, so that nodes do not write the same entry. Every other call goes to
 * the client's main connection, as do these while no node's connection is usable.
 */
export class NodeRouter implements CommandSender {
  /** They are opened at the first routed call after the main connection has reached a node. */
  nodes: readonly NodeConnection[] = [];
  readonly #main: ConnectionManager;
  readonly #servers: readonly ClientSettings[];
  readonly #observers: ConnectionObserver[] = [];
  readonly #inFlight = new ChurnMap<number, InFlight>();
  /** How many calls that may write any entry are in flight. Meanwhile every call goes to the main connection. */
  #barriers = 0;

  constructor(main: ConnectionManager, servers: readonly ClientSettings[]) {
    this.#main = main;
    this.#servers = [...new Map(servers.map((server) => [server.endpoint.name, server])).values()];
    main.observe({ onClosed: () => this.nodes.forEach((node) => void node.close()) });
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

  /** See `Pipeline`. A call that would have to follow its entry to a silent node fails at once. */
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
    if (pipeline.silentMs < patienceMs)
      return pipeline.callWithPatience(command, args, decode, patienceMs, recover, subject, destination);
    const error = new SiderError(
      'NOT_SENT',
      `${command.name} was not sent to ${pipeline.serverName}: it is silent`,
    );
    return Promise.resolve().then(() => recover(error, subject));
  }

  callWithSignal<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result> {
    return this.#main.pipeline.callWithSignal(signal, command, args, decode);
  }

  rejectCall(error: unknown): Promise<never> {
    return Promise.reject(error);
  }

  #destinationOf(command: Command, args: readonly unknown[]): Destination | undefined {
    if (this.#main.status === 'closed') return undefined;
    if (command.isRouted && command.hasKey) return this.#follow(entryHash(args[0], args[1]), true);
    const entries = entriesOf(command, args);
    if (entries === 'all') return this.#barrier(args[0]);
    if (entries.length <= 1)
      return entries.length === 0 ? undefined : this.#follow(entries[0]!, command.isRouted);
    // The entry that is in flight is probably the busy one, which gains most from staying with its node.
    const lead = entries.find((entry) => this.#inFlight.get(entry) !== undefined) ?? entries[0]!;
    const connection = command.isRouted ? this.#follow(lead, true).connection : this.#main;
    return { connection, ...trackAll([...new Set(entries)].map((entry) => this.#bring(entry, connection))) };
  }

  /** A call follows the calls of its entry that are in flight, unless it is time for the entry to move. */
  #follow(entry: number, isRouted: boolean): InFlight {
    const current = this.#inFlight.get(entry);
    const home = isRouted ? this.#ownerOf(entry) : this.#main;
    if (current === undefined) return new InFlight(this.#inFlight, entry, home);
    const { connection } = current;
    if (connection === home) return current;
    // Waiting for the replies of a connection that gives none would hold up all the calls of the other.
    if (connection.status !== 'connected' || connection.pipeline.silentMs > 0) return current;
    return !connection.isOpen || (isRouted && ++current.detours > MAX_DETOURS)
      ? current.moveTo(home)
      : current;
  }

  #bring(entry: number, connection: ConnectionManager): InFlight {
    return this.#inFlight.get(entry)?.moveTo(connection) ?? new InFlight(this.#inFlight, entry, connection);
  }

  #ownerOf(entry: number): ConnectionManager {
    const { engineId } = this.#main;
    let owner = this.#main;
    if (engineId === '' || this.#barriers > 0) return owner;
    if (this.nodes.length === 0) this.#openNodes();
    let best = -1;
    for (const node of this.nodes) {
      const score = rendezvousScore(node.hash, entry);
      if (score <= best || !node.serves(engineId)) continue;
      best = score;
      owner = node;
    }
    return owner;
  }

  /** For a call that may write any entry. It runs after all earlier calls, and before all later ones. */
  #barrier(scope: unknown): Destination {
    const connection = this.#main;
    for (const current of this.#inFlight.values()) current.moveTo(connection);
    const onEnd = (): void => {
      this.#barriers--;
      // Listing the overrides makes a node read them again, so the next call need not wait for the notice of a change.
      for (const node of this.nodes.filter(({ isOpen }) => isOpen))
        node.pipeline.call(LIMIT_OVERRIDES, [scope], ignore).catch(ignore);
    };
    return { connection, onStart: () => void this.#barriers++, onEnd };
  }

  #openNodes(): void {
    this.nodes = this.#servers.map((server) => new NodeConnection(server));
    for (const node of this.nodes) for (const observer of this.#observers) node.observe(observer);
  }
}
