import { expect, test } from 'vitest';
import { CHUNK_ENTRIES, TypeIndex } from './type-index.js';

const REFS = Array.from({ length: 2 * CHUNK_ENTRIES + 1 }, (_, at) => at + 1);
const sizesIn = (index, scope) => index.inScope(scope).map(({ size }) => size);

test("a scope's entries are kept in chunks, and a gap is filled before another is made", () => {
  const index = new TypeIndex();
  for (const entry of REFS) index.add(7, entry);
  expect(sizesIn(index, 7)).toEqual([CHUNK_ENTRIES, CHUNK_ENTRIES, 1]);
  for (const entry of [1, REFS.at(-1)]) index.delete(7, entry);
  index.add(7, 1);
  expect(sizesIn(index, 7)).toEqual([CHUNK_ENTRIES, CHUNK_ENTRIES]);
  for (const entry of REFS.slice(0, -1)) index.delete(7, entry);
  expect([index.scopes, sizesIn(index, 7)]).toEqual([0, []]);
});

test('every scope is found, however many there are', () => {
  const index = new TypeIndex();
  for (const scope of REFS) index.add(scope, 1);
  index.delete(1, 1);
  index.add(REFS.at(-1), 2);
  expect([index.scopes, [...index.allScopes()].length]).toEqual([REFS.length - 1, REFS.length - 1]);
  expect([1, 2, REFS.at(-1)].map((scope) => sizesIn(index, scope))).toEqual([[], [1], [2]]);
});
