import type { Clock, Timer } from '../../../../runtime/clock.js';
import { forEachPaced } from '../transport/for-each-paced.js';
import { type Charge, entryIdOf } from './backend.js';

const REPORT_MS = 500;
/** The refusals of further keys are reported one by one. */
const MAX_KEYS = 1024;

/** Reports the refusals that needed no quota's state: a key's first at once, and those that follow it together. */
export class RefusalCounts {
  readonly #clock: Clock;
  readonly #report: (charge: Charge, count: number) => void;
  readonly #unreported = new Map<string, { charge: Charge; count: number }>();
  #timer: Timer | undefined = undefined;

  constructor(clock: Clock, report: (charge: Charge, count: number) => void) {
    this.#clock = clock;
    this.#report = report;
  }

  add(charge: Charge): void {
    const id = entryIdOf(charge.config.scopeId, charge.key);
    const known = this.#unreported.get(id);
    if (known !== undefined) return void known.count++;
    this.#report(charge, 1);
    if (this.#unreported.size < MAX_KEYS) this.#unreported.set(id, { charge, count: 0 });
    this.#timer ??= this.#clock.after(REPORT_MS, () => this.#reportPaced());
  }

  /** Reports everything at once. */
  flush(): void {
    for (const id of this.#unreported.keys()) this.#reportKey(id);
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #reportPaced(): void {
    this.#timer = undefined;
    forEachPaced([...this.#unreported.keys()], (id) => this.#reportKey(id));
  }

  #reportKey(id: string): void {
    const known = this.#unreported.get(id);
    this.#unreported.delete(id);
    if (known !== undefined && known.count > 0) this.#report(known.charge, known.count);
  }
}
