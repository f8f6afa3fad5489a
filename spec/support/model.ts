const MAX = BigInt(Number.MAX_SAFE_INTEGER);
const sum = (steps) => steps.reduce((total, { step }) => total + BigInt(step), 0n);

/**
 * A naive reference implementation of the data types. It keeps every step, and adds them up on each read.
 * Results are 'ok', null, a string, a number, an object of counts, or `{ code }`.
 */
export class ReferenceModel {
  nowMs = 0;
  #entries = [];

  keep(scope, key, value, ttl) {
    return this.#write(
      scope,
      key,
      'keep',
      (entry) => void (entry.items = [{ value, dueMs: this.#due(ttl) }]),
    );
  }

  count(scope, key, step, ttl) {
    const result = this.#step(scope, key, 'counter', step, '', ttl);
    return result === 'ok' ? this.total(scope, key) : result;
  }

  rate(scope, key, step, partition, ttl) {
    return this.#step(scope, key, 'rater', step, partition, ttl);
  }

  queue(scope, key, value) {
    return this.#write(scope, key, 'queue', (entry) => void entry.items.push({ value, dueMs: Infinity }));
  }

  dequeue(scope, key) {
    return this.#read(scope, key, 'queue', (items) => items.shift()?.value ?? null);
  }

  total(scope, key) {
    return this.#read(scope, key, 'counter', (items) => Number(sum(items)));
  }

  rates(scope, key) {
    const countOf = (items, name) => Number(sum(items.filter(({ partition }) => partition === name)));
    return this.#read(scope, key, 'rater', (items) =>
      Object.fromEntries(items.map(({ partition }) => [partition, countOf(items, partition)])),
    );
  }

  get(scope, key, partition) {
    const entry = this.#find(scope, key);
    if (entry === undefined) return null;
    if ((entry.type === 'rater') !== (partition !== undefined)) return { code: 'WRONG_TYPE' };
    if (entry.type === 'counter') return String(sum(entry.items));
    if (entry.type !== 'rater') return entry.items[0].value;
    return String(
      (100n * sum(entry.items.filter((item) => item.partition === partition))) / sum(entry.items),
    );
  }

  clear(scope, key) {
    this.#entries = this.#entries.filter((entry) => entry.scope !== scope || entry.key !== key);
    return 'ok';
  }

  clearAll(scope) {
    this.#entries = this.#entries.filter((entry) => entry.scope !== scope);
    return 'ok';
  }

  #due(ttl) {
    return ttl ? this.nowMs + ttl : Infinity;
  }

  #step(scope, key, type, step, partition, ttl) {
    return this.#write(scope, key, type, ({ items }) => {
      if (sum(items) + BigInt(step) > MAX) return { code: 'OVERFLOW' };
      if (step > 0) items.push({ step, partition, dueMs: this.#due(ttl) });
    });
  }

  #find(scope, key) {
    for (const entry of this.#entries) entry.items = entry.items.filter(({ dueMs }) => dueMs > this.nowMs);
    this.#entries = this.#entries.filter(({ items }) => items.length > 0);
    return this.#entries.find((entry) => entry.scope === scope && entry.key === key);
  }

  #read(scope, key, type, read) {
    const entry = this.#find(scope, key) ?? { type, items: [] };
    return entry.type === type ? read(entry.items) : { code: 'WRONG_TYPE' };
  }

  #write(scope, key, type, change) {
    let entry = this.#find(scope, key);
    if (entry === undefined) this.#entries.push((entry = { scope, key, type, items: [] }));
    return entry.type === type ? (change(entry) ?? 'ok') : { code: 'WRONG_TYPE' };
  }
}
