import { EventEmitter } from 'node:events';
import type { Command } from '../../../../protocol/commands/declaration.js';
import {
  BREAKER_CLOSE,
  BREAKER_OPEN,
  BREAKER_RELEASE,
  BREAKER_SHOW,
} from '../../../../protocol/commands/index.js';
import { badArgument } from '../../../../protocol/errors.js';
import { checkFunction, checkOptions } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import { POLICY_FIELDS } from '../../../../protocol/rules/breaker/policy.js';
import { readReply, type Reply } from '../../../../protocol/wire/replies.js';
import { type Address, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { reasonIn, type ReasonOptions } from '../data/reason.js';
import { recordOf } from '../operator/records.js';
import { emitLater } from '../transport/listeners.js';
import { throwIfAborted } from '../transport/signal.js';
import { admit, admitNow, isRefusal, runAttempt } from './attempt.js';
import type { BreakerDeclaration } from './breaker-sync.js';
import { BreakerOpenError } from './open-error.js';
import {
  type BreakerOptions,
  type CallSettings,
  maxConcurrentOf,
  resolveBreakerOptions,
  resolveRunOptions,
  type RunOptions,
} from './options.js';
import type { BreakerRegistry } from './registry.js';
import { ReservedCall } from './reserved-call.js';
import {
  type Admitted,
  createResultHandlers,
  type FailureHandler,
  type ResultHandlers,
} from './result-handlers.js';
import { retryCall } from './retry.js';
import { type Action, runUnabortable } from './run-action.js';
import type { SharedBreaker } from './shared-breaker.js';
import type { StateListener } from './state-listeners.js';

/** The events of a breaker. The client never frees an unused breaker while it has a listener. */
export interface BreakerEvents {
  change: [state: BreakerState, previous: BreakerState];
  open: [];
  'half-open': [];
  closed: [];
}

/** A breaker as the server knows it. It also has the fields of `sider breaker show` that are not named here. */
export interface BreakerStatus {
  state: BreakerState;
  held: boolean;
  /** Why it opened, or who holds it. It is absent while the breaker is closed and not held. */
  reason?: string;
  calls: number;
  failures: number;
  clients: number;
  retryAfterMs: number;
  stateAgeMs: number;
}

const EVENTS = ['change', 'open', 'half-open', 'closed'] as const;
/** No push says that a permit is free again, so a worker that was refused one asks after this long. */
const FULL_RETRY_MS = 50;

/** A circuit breaker, which stops calls to a failing service. Create one with `scope.breaker`. */
export class Breaker<Fallback = never> extends EventEmitter<BreakerEvents> {
  readonly #registry: BreakerRegistry;
  readonly #declaration: BreakerDeclaration;
  readonly #settings: CallSettings;
  #current: SharedBreaker;
  /** Calls with no timeout or options share these handlers, so such a call allocates only its promise. */
  #defaultHandlers: (ResultHandlers & Admitted) | undefined = undefined;

  /** @internal */
  constructor(registry: BreakerRegistry, address: Address, options: BreakerOptions<Fallback> | undefined) {
    super();
    const [policy, settings] = resolveBreakerOptions(options);
    const declares = POLICY_FIELDS.some((field) => options?.[field] !== undefined);
    this.#registry = registry;
    this.#settings = settings;
    const atMs = declares ? registry.clock.now() : -Infinity;
    this.#declaration = { address, policy, atMs, maxConcurrent: maxConcurrentOf(options) };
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
   * @throws The action's error, a {@link BreakerOpenError} or a `BreakerFullError`, unless a `fallback` handles it.
   */
  run<Result, Instead = Fallback>(
    action: Action<Result>,
    options?: RunOptions<Result, Instead>,
  ): Promise<Result | Instead> {
    const shared = this.#shared();
    const { closedPermission: permission, bulkhead } = shared;
    const settings = this.#settings;
    const isPlain = options === undefined && settings.timeoutMs === 0 && typeof action === 'function';
    if (permission === undefined || !isPlain || shared.measuresDuration || bulkhead?.tryAcquire() === false)
      return this.#runSlowPath(shared, action, options) as Promise<Result | Instead>;
    let handlers = this.#defaultHandlers;
    if (handlers?.permission !== permission || handlers.bulkhead !== bulkhead) {
      const admitted = { permission, bulkhead };
      handlers = this.#defaultHandlers = { ...admitted, ...createResultHandlers(shared, admitted, settings) };
    }
    if (settings.retry !== undefined)
      return this.#runWithRetry(shared, handlers, action) as Promise<Result | Instead>;
    return runUnabortable(action).then(handlers.onResult, handlers.onError) as Promise<Result | Instead>;
  }

  /** Asks the server for the breaker's state and the reason for it. Returns null if the server has no such breaker. */
  async show(): Promise<BreakerStatus | null> {
    const status = recordOf<BreakerStatus>(await this.#send(BREAKER_SHOW));
    return status && { ...status, held: Boolean(status.held) };
  }

  /** Holds the breaker in this state, in every client, until it is released. It needs the role `admin`. */
  async hold(state: 'open' | 'closed', options?: ReasonOptions): Promise<void> {
    if (state !== 'open' && state !== 'closed')
      throw badArgument(`state must be open or closed, not ${describeValue(state)}`);
    await this.#send(state === 'open' ? BREAKER_OPEN : BREAKER_CLOSE, options);
  }

  /** Ends a hold. The breaker starts afresh, closed. It needs the role `admin`. */
  async release(options?: ReasonOptions): Promise<void> {
    await this.#send(BREAKER_RELEASE, options);
  }

  /** @internal */
  get address(): Address {
    return this.#declaration.address;
  }

  /** @internal Gets permission for a call whose work is not known yet, or says when to ask again. */
  async reserve(): Promise<ReservedCall | { retryAfterMs: number }> {
    const shared = this.#shared();
    const admitted = admitNow(shared) ?? (await admit(shared, this.#settings));
    if (!isRefusal(admitted))
      return new ReservedCall(shared, admitted, this.#settings, this.#registry.timeoutClock);
    const isOpen = admitted instanceof BreakerOpenError && admitted.state === 'open';
    return { retryAfterMs: isOpen ? admitted.retryAfterMs : FULL_RETRY_MS };
  }

  override removeAllListeners(...event: [unknown?]): this {
    super.removeAllListeners(...event);
    this.#trackListeners();
    return this;
  }

  #send(command: Command, options?: ReasonOptions): Promise<Reply> {
    checkOptions(options, ['reason']);
    const reason = reasonIn(options);
    return this.#registry.sender.call(
      command,
      [...scopeAndKeyOf(this.address), ...(reason === undefined ? [] : [reason])],
      readReply,
    );
  }

  async #runSlowPath(
    shared: SharedBreaker,
    action: Action<unknown>,
    options?: RunOptions<never, unknown>,
  ): Promise<unknown> {
    checkFunction('the action', action);
    const settings = options === undefined ? this.#settings : resolveRunOptions(options, this.#settings);
    const { signal, fallback } = settings;
    throwIfAborted(signal);
    const admitted = admitNow(shared) ?? (await admit(shared, settings));
    if (isRefusal(admitted)) {
      if (fallback === undefined) throw admitted;
      return fallback(admitted);
    }
    const onFailure = settings.retry && this.#retrier(shared, action, settings);
    return runAttempt(shared, admitted, action, settings, this.#registry.timeoutClock, onFailure);
  }

  /** A retry needs the action, so a call gets handlers of its own, but only once it may have failed. */
  #runWithRetry(
    shared: SharedBreaker,
    defaults: ResultHandlers & Admitted,
    action: Action<unknown>,
  ): Promise<unknown> {
    const settings = this.#settings;
    const own = (): ResultHandlers =>
      createResultHandlers(shared, defaults, settings, undefined, this.#retrier(shared, action, settings));
    const onResult = settings.isFailedResult === undefined ? defaults.onResult : own().onResult;
    return runUnabortable(action).then(onResult, (error: unknown) => own().onError(error));
  }

  #retrier(shared: SharedBreaker, action: Action<unknown>, settings: CallSettings): FailureHandler {
    return (failure) => retryCall(shared, action, settings, this.#registry.timeoutClock, failure);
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
