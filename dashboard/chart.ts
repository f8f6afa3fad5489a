import uPlot from 'uplot';
import type { Series } from '../protocol/dashboard.js';
import { createElement, setChildren } from './dom.js';
import { formatTime } from './format.js';

const [SHORTEST_SECONDS, LONGEST_SECONDS] = [60, 300];
const DARK = matchMedia('(prefers-color-scheme: dark)');

export interface ChartLine {
  readonly label: string;
  readonly tone: 'accent' | 'bad' | 'good' | 'warn';
}

const colour = (variable: string): string =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${variable}`).trim();
/** Makes a colour translucent. A short form such as `#fff` must be expanded before it can take an alpha. */
const faded = (hex: string): string => `${hex.length === 4 ? hex.replace(/\w/g, '$&$&') : hex}1c`;

/**
 * A line chart of the last few minutes. The second line is dashed. The legend shows each line's latest value,
 * or the value under the pointer.
 */
export class Chart {
  readonly element = createElement('div.chart');
  readonly #legend = createElement('div.legend.faint');
  readonly #lines: readonly ChartLine[];
  readonly #format: (value: number) => string;
  readonly #plot: uPlot;
  readonly #resizing: ResizeObserver;
  readonly #redraw = (): void => this.#plot.redraw();
  #nowSeconds = 0;

  constructor(lines: readonly ChartLine[], format: (value: number) => string, { height = 92, top = 0 } = {}) {
    this.#lines = lines;
    this.#format = format;
    const axis = {
      stroke: () => colour('faint'),
      font: '11px system-ui, Inter, sans-serif',
      ticks: { show: false },
      gap: 4,
    };
    const options: uPlot.Options = {
      width: 200,
      height,
      padding: [7, 2, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      scales: {
        x: {
          range: (plot) => [
            this.#nowSeconds -
              Math.min(
                Math.max(this.#nowSeconds - (plot.data[0][0] ?? Infinity), SHORTEST_SECONDS),
                LONGEST_SECONDS,
              ),
            this.#nowSeconds,
          ],
        },
        y: { range: (_, __, max) => [0, top || uPlot.rangeNum(0, max || 1, 0.1, true)[1]] },
      },
      axes: [
        {
          ...axis,
          size: 20,
          space: 80,
          grid: { show: false },
          values: (_, ticks) => ticks.map((seconds) => formatTime(seconds * 1000)),
        },
        {
          ...axis,
          size: 48,
          space: 26,
          grid: { stroke: () => colour('line'), width: 1 },
          values: (_, ticks) => ticks.map(format),
        },
      ],
      series: [
        {},
        ...lines.map(({ tone }, at) => ({
          stroke: () => colour(tone),
          fill: () => faded(colour(tone)),
          width: 1.75,
          dash: at > 0 ? [5, 3] : [],
          points: { show: false },
        })),
      ],
      hooks: { setCursor: [() => this.#showValues()] },
    };
    this.#plot = new uPlot(options, [[], ...lines.map(() => [])], this.element);
    this.#plot.root.ariaHidden = 'true';
    this.element.append(this.#legend);
    this.#resizing = new ResizeObserver(() =>
      this.#plot.setSize({ width: this.element.clientWidth, height }),
    );
    this.#resizing.observe(this.element);
    DARK.addEventListener('change', this.#redraw);
  }

  show(series: Series, nowMs: number): void {
    this.#nowSeconds = nowMs / 1000;
    this.#plot.setData(series as uPlot.AlignedData);
    this.#showValues();
  }

  remove(): void {
    this.#resizing.disconnect();
    DARK.removeEventListener('change', this.#redraw);
    this.#plot.destroy();
  }

  #showValues(): void {
    const { data, cursor } = this.#plot;
    const values = this.#lines.map(({ label, tone }, at) => {
      const value = data[at + 1]?.[cursor.idx ?? data[0].length - 1];
      return createElement(
        `span.${tone}`,
        `${label} ${typeof value === 'number' ? this.#format(value) : '–'}`,
      );
    });
    setChildren(this.#legend, ...values);
  }
}
