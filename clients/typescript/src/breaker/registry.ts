import { randomInt } from 'node:crypto';
import { readView } from '../../../../protocol/rules/breaker/view.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, idOf } from '../../../../protocol/wire/request.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import { setImmediate } from '../../../../runtime/real-timers.js';
import type { CommandSender } from '../transport/command-sender.js';
import type { ConnectionManager, ConnectionObserver } from '../transport/connection-manager.js';
import { forEachPaced, ITEMS_PER_TURN } from '../transport/for-each-paced.js';
import type { ServerHealth } from '../transport/server-health.js';
import type { BreakerContext, BreakerDeclaration } from './breaker-sync.js';
import { SharedBreaker } from './shared-breaker.js';

/** Each sweep keeps the breakers that are in use alive on the server, and frees those that are idle. */
const SWEEP_INTERVAL_MS = 60_000;
const MAX_IDLE_SWEEPS = 5;

/** The breakers that a client is using: one `SharedBreaker` for each name, however often it is declared. */
export class BreakerRegistry implements ConnectionObserver {
  readonly clock: Clock;
  /** For the timeouts of calls, which must not wait behind the breakers' own timers. */
  readonly timeoutClock: Clock;
  readonly sender: CommandSender;
  readonly #context: BreakerContext;
  readonly #breakers = new Map<string, SharedBreaker>();
  /** The breakers that may not have acted on the server's latest health. */
  #outdated = new Set<SharedBreaker>();
  #updating: Timer | undefined = undefined;
  #isUpdateDue = false;
  #sweepTimer: Timer | undefined = undefined;

  constructor(connection: ConnectionManager, health: ServerHealth) {
    this.clock = connection.settings.clock.fork();
    this.timeoutClock = connection.settings.clock.fork();
    this.sender = connection.pipeline;
    this.#context = { connection, health, clock: this.clock, clientId: randomInt(2 ** 48 - 1) };
    connection.observe(this);
    health.onChange(() => {
      this.#outdated = new Set(this.#breakers.values());
      this.#update();
    });
  }

  get size(): number {
    return this.#breakers.size;
  }

  getOrCreate(declaration: BreakerDeclaration): SharedBreaker {
    const id = idOf(declaration.address);
    let breaker = this.#breakers.get(id);
    if (breaker === undefined) this.#add(id, (breaker = new SharedBreaker(this.#context, declaration)));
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
    for (const breaker of this.#breakers.values()) breaker.flushBeforeClosing();
  }

  onClosed(): void {
    this.#sweepTimer?.cancel();
    // This stops their timers, even if the server was unavailable already and so its health has not changed.
    forEachPaced(this.#breakers.values(), (breaker) => breaker.flush());
  }

  /** Among many breakers, a new one joins when its turn comes, or when it is first used. */
  #add(id: string, breaker: SharedBreaker): void {
    this.#breakers.set(id, breaker);
    if (this.#breakers.size <= ITEMS_PER_TURN) return breaker.followHealth();
    this.#outdated.add(breaker);
    if (this.#isUpdateDue) return;
    this.#isUpdateDue = true;
    setImmediate(() => this.#update());
  }

  #update(): void {
    this.#updating?.cancel();
    this.#isUpdateDue = true;
    this.#updating = forEachPaced(
      this.#outdated,
      (breaker) => {
        this.#outdated.delete(breaker);
        breaker.followHealth();
        return breaker.lastRequest;
      },
      () => (this.#isUpdateDue = false),
    );
  }

  #scheduleSweep(): void {
    if (this.#breakers.size === 0 || this.#context.connection.status === 'closed') return;
    this.#sweepTimer ??= this.clock.after(SWEEP_INTERVAL_MS, () => this.#sweep());
  }

  #sweep(): void {
    forEachPaced(
      this.#breakers,
      ([id, breaker]) => this.#keepOrFree(id, breaker),
      () => {
        this.#sweepTimer = undefined;
        this.#scheduleSweep();
      },
    );
  }

  #keepOrFree(id: string, breaker: SharedBreaker): Promise<void> | undefined {
    if (breaker.idleSweeps++ < MAX_IDLE_SWEEPS || breaker.isNeeded()) {
      breaker.flush();
      return breaker.lastRequest;
    }
    this.#breakers.delete(id);
    return breaker.free();
  }
}
