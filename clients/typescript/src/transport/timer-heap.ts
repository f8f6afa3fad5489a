export interface HeapItem {
  readonly dueMs: number;
  /** Breaks ties, so that timers with the same time fire in the order in which they were set. */
  readonly sequence: number;
  /** Its place in the heap, or -1. Only the heap sets it. */
  index: number;
}

function isBefore(a: HeapItem, b: HeapItem): boolean {
  return a.dueMs === b.dueMs ? a.sequence < b.sequence : a.dueMs < b.dueMs;
}

/** A binary heap of timers, from which any one can be removed. */
export class TimerHeap<Item extends HeapItem> {
  readonly #items: Item[] = [];

  get first(): Item | undefined {
    return this.#items[0];
  }

  add(item: Item): void {
    this.#settle(item, this.#items.push(item) - 1);
  }

  /** Does nothing if the item has been removed already. */
  remove(item: Item): void {
    if (item.index < 0) return;
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item.index);
    item.index = -1;
  }

  /** Puts the item into the gap at `at`, after moving the gap up or down to where the item belongs. */
  #settle(item: Item, at: number): void {
    const items = this.#items;
    while (at > 0 && isBefore(item, items[(at - 1) >> 1]!)) at = this.#move((at - 1) >> 1, at);
    for (let child = 2 * at + 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && isBefore(items[child + 1]!, items[child]!)) child++;
      if (!isBefore(items[child]!, item)) break;
      at = this.#move(child, at);
    }
    (items[at] = item).index = at;
  }

  #move(from: number, to: number): number {
    (this.#items[to] = this.#items[from]!).index = to;
    return from;
  }
}
