import type { AsyncResource } from 'node:async_hooks';
import { captureContext } from '../transport/async-context.js';
import { refreshOnRead } from '../transport/signal.js';

/** The lease on one job, or on one run of a task. A `LeaseKeeper` extends it. */
export class HeldLease {
  readonly number: number;
  /** Names what is leased, for the error that says it is lost. */
  readonly describe: () => string;
  /** When the latest request that the server has granted was made. The server counts the lease from some later time. */
  confirmedMs: number;
  /** It is `done` once its work has a result. It is still extended then, until the server has that result. */
  state: 'held' | 'done' | 'lost' = 'held';
  readonly #check: (lease: HeldLease) => void;
  /** A signal costs more than the rest of a small job, so it is made only when it is read. */
  #signal: { readonly controller: AbortController; readonly context: AsyncResource } | undefined = undefined;
  #abortReason: unknown = undefined;

  constructor(
    number: number,
    describe: () => string,
    confirmedMs: number,
    check: (lease: HeldLease) => void,
  ) {
    this.number = number;
    this.describe = describe;
    this.confirmedMs = confirmedMs;
    this.#check = check;
  }

  get signal(): AbortSignal {
    if (this.#signal === undefined) {
      const controller = new AbortController();
      refreshOnRead(controller.signal, () => this.#check(this));
      this.#signal = { controller, context: captureContext() };
      if (this.#abortReason !== undefined) controller.abort(this.#abortReason);
    }
    return this.#signal.controller.signal;
  }

  /** Tells the work to stop. It does not end the lease. */
  abort(reason: unknown): void {
    if (this.#abortReason !== undefined) return;
    this.#abortReason = reason;
    const signal = this.#signal;
    signal?.context.runInAsyncScope(() => signal.controller.abort(reason));
  }
}
