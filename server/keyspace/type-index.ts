import type { Ref } from './slabs.js';

/** The heap that the index takes for an entry, and for a scope, with the spare capacity of their tables. */
export const INDEXED_ENTRY_BYTES = 40;
export const INDEXED_SCOPE_BYTES = 280;
/** V8 rehashes a whole `Map` or `Set` at once, so a large one is kept as several of at most this size. */
export const CHUNK_ENTRIES = 65_536;

type Chunk = Pick<Set<Ref>, 'size' | 'delete'>;

function withRoom<Kind extends Chunk>(chunks: Kind[], NewChunk: new () => Kind): Kind {
  return chunks.find(({ size }) => size < CHUNK_ENTRIES) ?? chunks[chunks.push(new NewChunk()) - 1]!;
}

function deleteFrom(chunks: Chunk[], ref: Ref): void {
  const at = chunks.findIndex((chunk) => chunk.delete(ref));
  if (chunks[at]!.size === 0) chunks.splice(at, 1);
}

/** The entries of one type, by the record of their scope. */
export class TypeIndex {
  scopes = 0;
  readonly #byScope: Map<Ref, Set<Ref>[]>[] = [];

  /** Returns the scope's entries, in chunks. */
  inScope(scope: Ref): readonly ReadonlySet<Ref>[] {
    return this.#chunksOf(scope) ?? [];
  }

  *allScopes(): Generator<Ref> {
    for (const chunk of this.#byScope) yield* chunk.keys();
  }

  add(scope: Ref, entry: Ref): void {
    const chunks = this.#chunksOf(scope);
    if (chunks !== undefined) return void withRoom(chunks, Set<Ref>).add(entry);
    withRoom(this.#byScope, Map<Ref, Set<Ref>[]>).set(scope, [new Set<Ref>().add(entry)]);
    this.scopes++;
  }

  delete(scope: Ref, entry: Ref): void {
    const chunks = this.#chunksOf(scope)!;
    deleteFrom(chunks, entry);
    if (chunks.length > 0) return;
    deleteFrom(this.#byScope, scope);
    this.scopes--;
  }

  #chunksOf(scope: Ref): Set<Ref>[] | undefined {
    return this.#byScope.find((chunk) => chunk.has(scope))?.get(scope);
  }
}
