import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import type { Address } from '../../../../protocol/wire/request.js';
import { publishBreakerChange } from '../transport/diagnostics.js';

export interface StateListener {
  isListening(): boolean;
  onChange(state: BreakerState, previous: BreakerState): void;
}

/** Those who are told when a breaker's state changes in this client, each under the object that owns it. */
export class StateListeners extends Map<object, StateListener> {
  #state: BreakerState = 'closed';

  /** Drops those that no longer listen, and returns whether any is left. */
  prune(): boolean {
    for (const [owner, listener] of this) if (!listener.isListening()) this.delete(owner);
    return this.size > 0;
  }

  /** Does nothing if the state is the one that they were last told. */
  emit(address: Address, state: BreakerState): void {
    const previous = this.#state;
    if (state === previous) return;
    this.#state = state;
    publishBreakerChange(address, state, previous);
    for (const listener of this.values()) listener.onChange(state, previous);
  }
}
