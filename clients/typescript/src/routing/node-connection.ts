import type { Command } from '../../../../protocol/commands/declaration.js';
import { INFO, LIMIT_OVERRIDES, PING } from '../../../../protocol/commands/index.js';
import { namedNumbers, readReply, type Reply } from '../../../../protocol/wire/replies.js';
import type { Timer } from '../../../../runtime/clock.js';
import type { Decoder } from '../transport/call.js';
import { ConnectionManager } from '../transport/connection-manager.js';
import { ignore } from '../transport/ignore.js';
import type { ClientSettings } from '../transport/settings.js';
import { nodeHash } from './hash.js';

/** A node that has lost Redis says so every second. It counts as back when it has not for this long. */
const AWAY_FOR_MS = 2500;

/** A connection that stays with one node, for the entries that hash to that node. */
export class NodeConnection extends ConnectionManager {
  readonly hash: number;
  /** Set when this client has changed that scope's overrides, which the node may not have heard yet. */
  changedScope: unknown = undefined;
  readonly #onLosing: (node: NodeConnection) => void;
  /** Set while the node has lost Redis. */
  #awayTimer: Timer | undefined = undefined;
  #isPinging = false;

  /** `onLosing` is called when the socket is lost, while the unsent calls can still be moved elsewhere. */
  constructor(settings: ClientSettings, onLosing: (node: NodeConnection) => void) {
    super([settings]);
    this.#onLosing = onLosing;
    this.hash = nodeHash(settings.endpoint.name);
    // A node reports its status only to connections that have sent it a request.
    this.observe({ onConnect: () => this.#ping(), onClosed: () => this.#endAway() });
  }

  /** Whether new calls for the data of this engine should come here. */
  serves(engineId: string): boolean {
    if (!this.isOpen || this.#awayTimer !== undefined || this.engineId !== engineId) return false;
    if (this.pipeline.silentMs === 0) return true;
    // Any reply ends the silence. The ping makes sure that the node has something to answer.
    this.#ping();
    return false;
  }

  override onPush(topic: string, items: Reply[]): void {
    super.onPush(topic, items);
    if (topic !== 'node' && topic !== 'resync') return;
    this.#endAway();
    if (topic === 'node' && items[1] === 0 && this.status !== 'closed')
      this.#awayTimer = this.settings.clock.after(AWAY_FOR_MS, () => this.#endAway());
  }

  override onLost(cause: Error): void {
    this.#onLosing(this);
    super.onLost(cause);
    this.#endAway();
  }

  async isReady(): Promise<boolean> {
    const info = await this.#ask(INFO, [], readReply);
    return Array.isArray(info) && new Map(namedNumbers(info)).get('ready') === 1;
  }

  /** Listing the overrides makes the node read them again, before it runs the next call. */
  refreshOverrides(): void {
    void this.#ask(LIMIT_OVERRIDES, [this.changedScope], ignore);
    this.changedScope = undefined;
  }

  /** For the connection's own calls, which must not keep `close` waiting. */
  #ask<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result | void> {
    return this.pipeline
      .callWithPatience<Result | void, undefined>(
        command,
        args,
        decode,
        this.settings.patienceMs,
        ignore,
        undefined,
      )
      .catch(ignore);
  }

  #endAway(): void {
    this.#awayTimer?.cancel();
    this.#awayTimer = undefined;
  }

  #ping(): void {
    if (this.#isPinging) return;
    this.#isPinging = true;
    void this.#ask(PING, [], ignore).then(() => (this.#isPinging = false));
  }
}
