import { EventEmitter } from 'node:events';
import { checkFunction } from '../../../../protocol/options.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import { POLICY_FIELDS } from '../../../../protocol/rules/breaker/policy.js';
import type { Address } from '../../../../protocol/wire/request.js';
import { emitLater } from '../transport/listeners.js';
import { throwIfAborted } from '../transport/signal.js';
import type { BreakerDeclaration } from './breaker-sync.js';
import { BreakerOpenError } from './open-error.js';
import {
  type BreakerOptions,
  type CallSettings,
  resolveBreakerOptions,
  resolveRunOptions,
  type RunOptions,
} from './options.js';
import type { BreakerRegistry } from './registry.js';
import { createResultHandlers, type ResultHandlers } from './result-handlers.js';
import { AbortableCall, type Action, runUnabortable } from './run-action.js';
import type { SharedBreaker, StateListener } from './shared-breaker.js';

/** The events of a breaker. The client never frees an unused breaker while it has a listener. */
export interface BreakerEvents {
  change: [state: BreakerState, previous: BreakerState];
  open: [];
  'half-open': [];
  closed: [];
}

const EVENTS = ['change', 'open', 'half-open', 'closed'] as const;

/** A circuit breaker, which stops calls to a failing service. Create one with `scope.breaker`. */
export class Breaker<Fallback = never> extends EventEmitter<BreakerEvents> {
  readonly #registry: BreakerRegistry;
  readonly #declaration: BreakerDeclaration;
  readonly #settings: CallSettings;
  #current: SharedBreaker;
  /** Calls with no timeout or options share these handlers, so such a call allocates only its promise. */
  #defaultHandlers: ResultHandlers | undefined = undefined;

  /** @internal */
  constructor(registry: BreakerRegistry, address: Address, options: BreakerOptions<Fallback> | undefined) {
    super();
    const [policy, settings] = resolveBreakerOptions(options);
    const declares = POLICY_FIELDS.some((field) => options?.[field] !== undefined);
    this.#registry = registry;
    this.#settings = settings;
    this.#declaration = { address, policy, atMs: declares ? registry.clock.now() : -Infinity };
    this.#current = registry.getOrCreate(this.#declaration);
    this.#trackListeners();
  }

  /** The breaker's state, as this process last knew it. Reading it sends no request. */
  get state(): BreakerState {
    return this.#shared().state;
  }

  /** True while this process decides locally, because the server is unavailable or has not answered yet. */
  get degraded(): boolean {
    return !this.#shared().isShared;
  }

  /**
   * Resolves once `state` has been fetched from the server, or the client's `patience` has run out. You do
   * not need to call it before `run`, which waits in the same way.
   */
  ready(): Promise<void> {
    return this.#shared().ready();
  }

  /**
   * Calls `action` unless the breaker is open, and records whether it succeeded. A failure of Sider itself
   * never makes the call fail.
   *
   * @throws The action's error, or a {@link BreakerOpenError}, unless a `fallback` handles it.
   */
  run<Result, Instead = Fallback>(
    action: Action<Result>,
    options?: RunOptions<Result, Instead>,
  ): Promise<Result | Instead> {
    const shared = this.#shared();
    const { closedPermission } = shared;
    const isPlain = options === undefined && this.#settings.timeoutMs === 0 && typeof action === 'function';
    if (closedPermission === undefined || !isPlain || shared.measuresDuration) {
      return this.#runSlowPath(shared, action, options) as Promise<Result | Instead>;
    }
    if (this.#defaultHandlers?.permission !== closedPermission)
      this.#defaultHandlers = createResultHandlers(shared, closedPermission, this.#settings);
    return runUnabortable(action).then(
      this.#defaultHandlers.onResult,
      this.#defaultHandlers.onError,
    ) as Promise<Result | Instead>;
  }

  override removeAllListeners(...event: [unknown?]): this {
    super.removeAllListeners(...event);
    this.#trackListeners();
    return this;
  }

  async #runSlowPath(
    shared: SharedBreaker,
    action: Action<unknown>,
    options?: RunOptions<never, unknown>,
  ): Promise<unknown> {
    checkFunction('the action', action);
    const settings = options === undefined ? this.#settings : resolveRunOptions(options, this.#settings);
    const { signal, timeoutMs, fallback } = settings;
    throwIfAborted(signal);
    const permission = shared.closedPermission ?? (await shared.acquirePermission(timeoutMs));
    if (permission instanceof BreakerOpenError) {
      if (fallback === undefined) throw permission;
      return fallback(permission);
    }
    const canAbort = signal !== undefined || timeoutMs > 0;
    const call = canAbort ? new AbortableCall(settings, this.#registry.timeoutClock) : undefined;
    const { onResult, onError } = createResultHandlers(shared, permission, settings, call);
    return (call?.run(action) ?? runUnabortable(action)).then(onResult, onError);
  }

  #shared(): SharedBreaker {
    if (this.#current.isFreed) this.#current = this.#registry.getOrCreate(this.#declaration);
    this.#current.idleSweeps = 0;
    this.#current.followHealth();
    return this.#current;
  }

  /**
   * Registers this object with the shared breaker when it gets a listener, and not before, so that a
   * `Breaker` created for each request can be garbage collected.
   */
  #trackListeners(): void {
    const untyped = this as EventEmitter;
    if (untyped.listenerCount('newListener') > 0) return;
    untyped.on('newListener', () => this.#shared().stateListeners.set(this, this.#stateListener()));
  }

  #stateListener(): StateListener {
    return {
      isListening: () => EVENTS.some((event) => this.listenerCount(event) > 0),
      onChange: (state, previous) => {
        emitLater(this, 'change', state, previous);
        emitLater(this, state);
      },
    };
  }
}
