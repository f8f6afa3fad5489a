import { EventEmitter } from 'node:events';
import { checkFunction } from '../../../../protocol/options.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import { POLICY_FIELDS } from '../../../../protocol/rules/breaker/policy.js';
import type { Address } from '../../../../protocol/wire/request.js';
import { type Action, attempt, callQuietly } from './attempt.js';
import type { Breakers } from './breakers.js';
import { type Ending, endingOf } from './ending.js';
import type { Member, Watcher } from './member.js';
import { BreakerOpenError } from './open-error.js';
import {
  type BreakerOptions,
  type CallSettings,
  resolveBreakerOptions,
  resolveRunOptions,
  type RunOptions,
} from './options.js';
import type { Declaration } from './tie.js';

/** A breaker that has a listener is never freed as unused. */
export interface BreakerEvents {
  change: [state: BreakerState, previous: BreakerState];
  open: [];
  'half-open': [];
  closed: [];
}

const EVENTS = ['change', 'open', 'half-open', 'closed'] as const;

/** Guards calls to a service. Make one with `scope.breaker`. */
export class Breaker<Fallback = never> extends EventEmitter<BreakerEvents> {
  readonly #breakers: Breakers;
  readonly #declaration: Declaration;
  readonly #settings: CallSettings;
  #current: Member;
  /** Shared by the calls with no timeout or options, so that one allocates nothing but its promise. */
  #usual: Ending | undefined = undefined;

  /** @internal */
  constructor(breakers: Breakers, address: Address, options: BreakerOptions<Fallback> | undefined) {
    super();
    const [policy, settings] = resolveBreakerOptions(options);
    const declares = POLICY_FIELDS.some((field) => options?.[field] !== undefined);
    this.#breakers = breakers;
    this.#settings = settings;
    this.#declaration = { address, policy, atMs: declares ? breakers.clock.now() : -Infinity };
    this.#current = breakers.memberFor(this.#declaration);
    this.#awaitListeners();
  }

  /** The state as this process knows it. Reading it costs no round trip. */
  get state(): BreakerState {
    return this.#member().state;
  }

  /** True while this process decides without the fleet, because the server is away or has not answered yet. */
  get degraded(): boolean {
    return !this.#member().isShared;
  }

  /** Resolves when `state` is the fleet's, or the client's `patience` is up. `run` waits for this by itself. */
  ready(): Promise<void> {
    return this.#member().ready();
  }

  /**
   * Calls `action` unless the breaker is open, and counts what comes of it. No fault of Sider's makes it fail.
   *
   * @throws What the action throws, or a {@link BreakerOpenError}, unless there is a `fallback`.
   */
  run<Result, Instead = Fallback>(
    action: Action<Result>,
    options?: RunOptions<Result, Instead>,
  ): Promise<Result | Instead> {
    const member = this.#member();
    const { pass } = member;
    const isPlain = options === undefined && this.#settings.timeoutMs === 0 && typeof action === 'function';
    if (pass === undefined || !isPlain || member.timesCalls) {
      return this.#runInFull(member, action, options) as Promise<Result | Instead>;
    }
    if (this.#usual?.ticket !== pass) this.#usual = endingOf(member, pass, this.#settings);
    return callQuietly(action).then(this.#usual.onResult, this.#usual.onError) as Promise<Result | Instead>;
  }

  override removeAllListeners(...event: [unknown?]): this {
    super.removeAllListeners(...event);
    this.#awaitListeners();
    return this;
  }

  async #runInFull(
    member: Member,
    action: Action<unknown>,
    options?: RunOptions<never, unknown>,
  ): Promise<unknown> {
    checkFunction('the action', action);
    const settings = options === undefined ? this.#settings : resolveRunOptions(options, this.#settings);
    const { signal, timeoutMs, fallback } = settings;
    signal?.throwIfAborted();
    const ticket = member.pass ?? (await member.admit(timeoutMs));
    if (ticket instanceof BreakerOpenError) {
      if (fallback === undefined) throw ticket;
      return fallback(ticket);
    }
    const { onResult, onError } = endingOf(member, ticket, settings);
    const canAbort = signal !== undefined || timeoutMs > 0;
    return (canAbort ? attempt(action, settings, this.#breakers.clock) : callQuietly(action)).then(
      onResult,
      onError,
    );
  }

  #member(): Member {
    if (this.#current.isFreed) this.#current = this.#breakers.memberFor(this.#declaration);
    this.#current.idleRounds = 0;
    return this.#current;
  }

  /** The member holds on only to breakers with listeners, so that one made for each request is collected. */
  #awaitListeners(): void {
    const untyped = this as EventEmitter;
    if (untyped.listenerCount('newListener') > 0) return;
    untyped.on('newListener', () => this.#member().watchers.set(this, this.#watcher()));
  }

  #watcher(): Watcher {
    return {
      isListening: () => EVENTS.some((event) => this.listenerCount(event) > 0),
      onChange: (state, previous) => {
        this.emit('change', state, previous);
        this.emit(state);
      },
    };
  }
}
