import { randomInt } from 'node:crypto';
import { readView } from '../../../../protocol/rules/breaker/view.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, idOf } from '../../../../protocol/wire/request.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import type { ServerHealth } from '../transport/server-health.js';
import type { BreakerContext, BreakerDeclaration } from './breaker-sync.js';
import { SharedBreaker } from './shared-breaker.js';

/** Each sweep keeps the breakers that are in use alive on the server, and frees those that are idle. */
const SWEEP_INTERVAL_MS = 60_000;
const MAX_IDLE_SWEEPS = 5;

/** The breakers that a client is using: one `SharedBreaker` for each name, however often it is declared. */
export class BreakerRegistry implements ConnectionObserver {
  readonly clock: Clock;
  readonly #context: BreakerContext;
  readonly #breakers = new Map<string, SharedBreaker>();
  #sweepTimer: Timer | undefined = undefined;

  constructor(connection: ConnectionManager, health: ServerHealth) {
    this.clock = connection.settings.clock;
    this.#context = { connection, health, clientId: randomInt(2 ** 48 - 1) };
    connection.observe(this);
    health.onChange(() => this.#breakers.forEach((breaker) => breaker.onHealthChanged()));
  }

  get size(): number {
    return this.#breakers.size;
  }

  getOrCreate(declaration: BreakerDeclaration): SharedBreaker {
    const id = idOf(declaration.address);
    let breaker = this.#breakers.get(id);
    if (breaker === undefined)
      this.#breakers.set(id, (breaker = new SharedBreaker(this.#context, declaration)));
    else breaker.redeclare(declaration);
    this.#scheduleSweep();
    return breaker;
  }

  onPush(topic: string, address: Address, item: Reply): void {
    const breaker = topic === 'breaker' ? this.#breakers.get(idOf(address)) : undefined;
    if (item === null) breaker?.onCleared();
    else breaker?.onView(readView(item));
  }

  onClosing(): void {
    for (const breaker of this.#breakers.values()) breaker.flush();
  }

  onClosed(): void {
    this.#sweepTimer?.cancel();
    for (const breaker of this.#breakers.values()) breaker.detach();
  }

  #scheduleSweep(): void {
    if (this.#breakers.size === 0 || this.#context.connection.status === 'closed') return;
    this.#sweepTimer ??= this.clock.after(SWEEP_INTERVAL_MS, () => this.#sweep());
  }

  #sweep(): void {
    for (const [id, breaker] of this.#breakers) {
      if (breaker.idleSweeps++ < MAX_IDLE_SWEEPS || breaker.isNeeded()) {
        breaker.flush();
      } else {
        breaker.free();
        this.#breakers.delete(id);
      }
    }
    this.#sweepTimer = undefined;
    this.#scheduleSweep();
  }
}
