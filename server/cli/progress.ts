/**
 * Shows a percentage on standard error. On a terminal it redraws one line; elsewhere it prints a line every
 * 10%.
 */
export class Progress {
  readonly #label: string;
  #shown = -1;

  constructor(label: string) {
    this.#label = label;
    this.show(0, 1);
  }

  show(done: number, total: number): void {
    const { stderr } = process;
    const step = stderr.isTTY ? 1 : 10;
    const percent = Math.floor(Math.min(total === 0 ? 100 : (100 * done) / total, 100) / step) * step;
    if (percent <= this.#shown) return;
    this.#shown = percent;
    stderr.write(
      `${stderr.isTTY ? '\r' : ''}${this.#label}: ${percent}%${stderr.isTTY && percent < 100 ? '' : '\n'}`,
    );
  }
}
