import { PING } from '../../../../protocol/commands/index.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import type { Timer } from '../../../../runtime/clock.js';
import { ConnectionManager } from '../transport/connection-manager.js';
import { ignore } from '../transport/ignore.js';
import type { ClientSettings } from '../transport/settings.js';
import { nodeHash } from './hash.js';

/** A node that has lost Redis says so every second. It counts as back when it has not for this long. */
const AWAY_FOR_MS = 2500;

/** A connection that stays with one node, for the entries that hash to that node. */
export class NodeConnection extends ConnectionManager {
  readonly hash: number;
  /** Set while the node has lost Redis. */
  #awayTimer: Timer | undefined = undefined;
  #isPinging = false;

  constructor(settings: ClientSettings) {
    super([settings]);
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

  /** No call waits for the node to come back, because the later calls of its entry would wait with it. */
  override onLost(cause: Error): void {
    super.onLost(cause);
    this.#endAway();
    if (!this.isResuming) this.pipeline.giveUpBacklog();
  }

  #endAway(): void {
    this.#awayTimer?.cancel();
    this.#awayTimer = undefined;
  }

  #ping(): void {
    if (this.#isPinging) return;
    this.#isPinging = true;
    const done = (): void => void (this.#isPinging = false);
    this.pipeline.call(PING, [], ignore).then(done, done);
  }
}
