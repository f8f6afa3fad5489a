const SMALLEST_PLACES = 64;
const EMPTY = 0;

/**
 * Finds a large hash's records by the hash of their field: open addressing, with the top bits as the home, so that
 * a range of hashes is a run of places however large the index is.
 *
 *   | hash | offset + 1 | hash | offset + 1 | ...
 */
export class FieldIndex {
  readonly pairs: Int32Array;
  readonly #shift: number;
  readonly #mask: number;

  /** It is at most half full with `count`. */
  constructor(count: number) {
    this.#shift = Math.clz32(Math.max(2 * count, SMALLEST_PLACES) - 1);
    this.pairs = new Int32Array(2 * 2 ** (32 - this.#shift));
    this.#mask = this.pairs.length - 2;
  }

  /** How many it holds before it should be replaced. */
  get capacity(): number {
    return (this.pairs.length / 8) * 3;
  }

  homeOf(hash: number): number {
    return (hash >>> this.#shift) << 1;
  }

  after(place: number): number {
    return (place + 2) & this.#mask;
  }

  /** -1 if the place is empty. */
  offsetAt(place: number): number {
    return this.pairs[place + 1]! - 1;
  }

  put(place: number, hash: number, offset: number): void {
    this.pairs[place] = hash;
    this.pairs[place + 1] = offset + 1;
  }

  add(hash: number, offset: number): void {
    let place = this.homeOf(hash);
    while (this.pairs[place + 1] !== EMPTY) place = this.after(place);
    this.put(place, hash, offset);
  }

  /** Closes the gap by moving later pairs back. */
  remove(place: number): void {
    const { pairs } = this;
    let gap = place;
    for (let at = this.after(gap); pairs[at + 1] !== EMPTY; at = this.after(at)) {
      if (((at - this.homeOf(pairs[at]!)) & this.#mask) < ((at - gap) & this.#mask)) continue;
      pairs.copyWithin(gap, at, at + 2);
      gap = at;
    }
    pairs[gap + 1] = EMPTY;
  }

  /** Visits those with a hash from `from` up to `to`. */
  scan(from: number, to: number, visit: (hash: number, offset: number) => void): void {
    const { pairs } = this;
    let homesLeft = (this.homeOf(to - 1) - this.homeOf(from)) / 2 + 1;
    for (
      let [place, left] = [this.homeOf(from), pairs.length / 2];
      left > 0;
      place = this.after(place), left--, homesLeft--
    ) {
      const hash = pairs[place]! >>> 0;
      if (pairs[place + 1] === EMPTY && homesLeft <= 1) return;
      if (pairs[place + 1] !== EMPTY && hash >= from && hash < to) visit(hash, this.offsetAt(place));
    }
  }
}
