import type { Listing } from '../protocol/dashboard.js';
import { call, causeOf } from './api.js';
import { button, byId, fill, make } from './dom.js';

const TYPING_MS = 200;
/** A page that took longer to find is not read again by itself. */
const CHEAP_MS = 240;

/** A list that is searched and paged by cursor. A search goes on, one short request after another, until it has a page. */
export class Pager<Row> {
  #isCheap = true;
  readonly #search: HTMLInputElement;
  readonly #status = make('small');
  readonly #path: () => string | undefined;
  readonly #show: (rows: readonly Row[]) => void;
  readonly #previous = button('Previous', () => this.#go(this.#starts.slice(0, -1)));
  readonly #next = button('Next', () => this.#go([...this.#starts, this.#cursor]));
  /** The cursor at which each page up to this one starts. */
  #starts = ['0'];
  #cursor = '0';
  /** Tells the latest load from those that it has overtaken. */
  #loads = 0;
  #isLoading = false;

  constructor(id: string, path: () => string | undefined, show: (rows: readonly Row[]) => void) {
    this.#search = byId(`${id}-search`);
    this.#path = path;
    this.#show = show;
    byId(`${id}-pager`).append(this.#previous, this.#next, this.#status);
    this.#status.role = 'status';
    this.#previous.hidden = this.#next.hidden = true;
    let typing = 0;
    this.#search.addEventListener('input', () => {
      clearTimeout(typing);
      typing = setTimeout(() => this.restart(), TYPING_MS);
    });
  }

  restart(): void {
    this.#go(['0']);
  }

  refresh(): void {
    if (this.#isCheap && !this.#isLoading) this.#go(this.#starts);
  }

  #go(starts: string[]): void {
    const load = ++this.#loads;
    this.#starts = starts;
    this.#isLoading = true;
    void this.#load(load)
      .catch((error: unknown) => fill(this.#status, `Cannot list: ${causeOf(error)}.`))
      .finally(() => load === this.#loads && (this.#isLoading = false));
  }

  async #load(load: number): Promise<void> {
    const path = this.#path();
    if (path === undefined) return this.#show([]);
    let page: Listing<Row> = { rows: [], cursor: this.#starts.at(-1)! };
    const startMs = performance.now();
    let requests = 0;
    do {
      requests++;
      page = await call<Listing<Row>>(
        `${path}${new URLSearchParams({ q: this.#search.value, cursor: page.cursor })}`,
      );
      if (load !== this.#loads) return;
      if (page.rows.length === 0 && page.cursor !== '0') fill(this.#status, 'Searching…');
    } while (page.rows.length === 0 && page.cursor !== '0');
    this.#isCheap = requests === 1 && (this.#search.value === '' || performance.now() - startMs < CHEAP_MS);
    this.#cursor = page.cursor;
    const [isFirst, isLast] = [this.#starts.length === 1, page.cursor === '0'];
    this.#previous.ariaDisabled = `${isFirst}`;
    this.#next.ariaDisabled = `${isLast}`;
    this.#previous.hidden = this.#next.hidden = isFirst && isLast;
    fill(this.#status, isFirst && isLast ? '' : `Page ${this.#starts.length}`);
    this.#show(page.rows);
  }
}
