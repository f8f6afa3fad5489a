import { distance } from 'fastest-levenshtein';
import { flagOf } from './flags.js';

/** Returns the known name that is closest to a misspelt one, or undefined if none is close. */
export function closestName(given: string, known: readonly string[]): string | undefined {
  const distanceTo = (name: string): number => distance(flagOf(given).replaceAll('_', '-'), name);
  const [best] = known.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  return best !== undefined && distanceTo(best) <= Math.max(2, given.length / 3) ? best : undefined;
}
