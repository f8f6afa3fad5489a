import { distance } from 'fastest-levenshtein';
import { flagOf } from './flags.js';

/** The name that a misspelt one is nearest to, if it is near any. */
export function closestName(given: string, known: readonly string[]): string | undefined {
  const distanceTo = (name: string): number => distance(flagOf(given).replaceAll('_', '-'), name);
  const [best] = known.toSorted((a, b) => distanceTo(a) - distanceTo(b));
  return best !== undefined && distanceTo(best) <= Math.max(2, given.length / 3) ? best : undefined;
}
