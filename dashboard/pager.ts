import type { Listing } from '../protocol/dashboard.js';
import { callApi, causeOf } from './api.js';
import { button, byId, createElement, setChildren } from './dom.js';

const DEBOUNCE_MS = 200;
/** A search that took longer than this is not refreshed automatically. */
const FAST_LOAD_MS = 240;

/**
 * A list that is searched and paged by cursor. A search sends one short request after another until it finds
 * some rows or reaches the end.
 */
export class Pager<Row> {
  #isFast = true;
  readonly #search: HTMLInputElement;
  readonly #status = createElement('small');
  readonly #path: () => string | undefined;
  readonly #show: (rows: readonly Row[]) => void;
  readonly #previous = button('Previous', () => this.#goTo(this.#starts.slice(0, -1)));
  readonly #next = button('Next', () => this.#goTo([...this.#starts, this.#cursor]));
  /** The cursor at which each page up to this one starts. */
  #starts = ['0'];
  #cursor = '0';
  /** Numbers the loads, so that the result of a superseded one is ignored. */
  #latestLoad = 0;
  #isLoading = false;

  constructor(id: string, path: () => string | undefined, show: (rows: readonly Row[]) => void) {
    this.#search = byId(`${id}-search`);
    this.#path = path;
    this.#show = show;
    byId(`${id}-pager`).append(this.#previous, this.#next, this.#status);
    this.#status.role = 'status';
    this.#previous.hidden = this.#next.hidden = true;
    let debounce = 0;
    this.#search.addEventListener('input', () => {
      clearTimeout(debounce);
      debounce = setTimeout(() => this.restart(), DEBOUNCE_MS);
    });
  }

  restart(): void {
    this.#goTo(['0']);
  }

  refresh(): void {
    if (this.#isFast && !this.#isLoading) this.#goTo(this.#starts);
  }

  #goTo(starts: string[]): void {
    const load = ++this.#latestLoad;
    this.#starts = starts;
    this.#isLoading = true;
    void this.#load(load)
      .catch((error: unknown) => setChildren(this.#status, `Cannot list: ${causeOf(error)}.`))
      .finally(() => load === this.#latestLoad && (this.#isLoading = false));
  }

  async #load(load: number): Promise<void> {
    const path = this.#path();
    if (path === undefined) return this.#show([]);
    let page: Listing<Row> = { rows: [], cursor: this.#starts.at(-1)! };
    const startMs = performance.now();
    let requests = 0;
    do {
      requests++;
      page = await callApi<Listing<Row>>(
        `${path}${new URLSearchParams({ q: this.#search.value, cursor: page.cursor })}`,
      );
      if (load !== this.#latestLoad) return;
      if (page.rows.length === 0 && page.cursor !== '0') setChildren(this.#status, 'Searching…');
    } while (page.rows.length === 0 && page.cursor !== '0');
    this.#isFast =
      requests === 1 && (this.#search.value === '' || performance.now() - startMs < FAST_LOAD_MS);
    this.#cursor = page.cursor;
    const [isFirst, isLast] = [this.#starts.length === 1, page.cursor === '0'];
    this.#previous.ariaDisabled = `${isFirst}`;
    this.#next.ariaDisabled = `${isLast}`;
    this.#previous.hidden = this.#next.hidden = isFirst && isLast;
    setChildren(this.#status, isFirst && isLast ? '' : `Page ${this.#starts.length}`);
    this.#show(page.rows);
  }
}
