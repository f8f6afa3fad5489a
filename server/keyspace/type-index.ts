import type { Ref } from './slabs.js';

/** The heap that the index takes for an entry, and for a scope, with the spare capacity of their tables. */
export const INDEXED_ENTRY_BYTES = 40;
export const INDEXED_SCOPE_BYTES = 220;

/** The entries of one type, by the record of their scope. */
export class TypeIndex {
  readonly #byScope = new Map<Ref, Set<Ref>>();

  get scopes(): number {
    return this.#byScope.size;
  }

  inScope(scope: Ref): Iterable<Ref> {
    return this.#byScope.get(scope) ?? [];
  }

  allScopes(): Iterable<Ref> {
    return this.#byScope.keys();
  }

  add(scope: Ref, entry: Ref): void {
    const entries = this.#byScope.get(scope);
    if (entries === undefined) this.#byScope.set(scope, new Set<Ref>().add(entry));
    else entries.add(entry);
  }

  delete(scope: Ref, entry: Ref): void {
    const entries = this.#byScope.get(scope)!;
    entries.delete(entry);
    if (entries.size === 0) this.#byScope.delete(scope);
  }
}
