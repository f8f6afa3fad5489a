import type { Command } from '../../protocol/commands/declaration.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { performanceNow } from '../../runtime/real-timers.js';
import type { Engine } from '../engine/engine.js';
import { callEngine } from './call-engine.js';

/** A listing's cost is capped at this. A slower one was mostly waiting, and must not delay the next for minutes. */
const MAX_COST_MS = 60;

/** Runs a command that lists entries, one run at a time and within a share of the server's time. */
export class PacedListing {
  /** Set while the command runs. It never rejects. */
  running: Promise<void> | undefined = undefined;
  readonly #engine: Engine;
  readonly #command: Command;
  readonly #onRows: (rows: Reply) => void;
  #last = { atMs: 0, tookMs: 0 };

  constructor(engine: Engine, command: Command, onRows: (rows: Reply) => void) {
    this.#engine = engine;
    this.#command = command;
    this.#onRows = onRows;
  }

  /** Lists again, unless that would take more than `share` of the time. If the engine fails, no rows are passed on. */
  refresh(share: number): Promise<void> | undefined {
    const atMs = performanceNow();
    if (this.running !== undefined || (atMs - this.#last.atMs) * share < this.#last.tookMs)
      return this.running;
    return (this.running = callEngine(this.#engine, this.#command)
      .then(
        (rows) => {
          this.#onRows(rows);
          this.#last = { atMs, tookMs: Math.min(performanceNow() - atMs, MAX_COST_MS) };
        },
        () => {},
      )
      .finally(() => (this.running = undefined)));
  }
}
