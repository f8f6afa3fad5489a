import { distance } from 'fastest-levenshtein';
import { flagOf } from './flags.js';

/** Returns the known name that is closest to a misspelt one, or undefined if none is close. */
export function closestName(given: string, known: readonly string[]): string | undefined {
  const distanceTo = (name: string): number => distance(flagOf(given).replaceAll('_', '-'), name);
  const [best] = known.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  return best !== undefined && distanceTo(best) <= Math.max(2, given.length / 3) ? best : undefined;
}

const lettersOf = (word: string): string => [...word].sort().join('');

/**
 * Like `closestName`, but stricter, for a word that may not be a mistake at all. It allows one wrong letter, two
 * in a long name, or two that are swapped.
 */
export function misspeltName(given: string, known: readonly string[]): string | undefined {
  const within = (edits: number): string[] => known.filter((name) => distance(given, name) <= edits);
  return (
    within(2).find((name) => lettersOf(name) === lettersOf(given)) ??
    within(1)[0] ??
    within(2).find((name) => name.length > 6)
  );
}
