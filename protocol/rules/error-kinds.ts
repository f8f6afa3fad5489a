// An error's kind is its code, its status or its class. It is never its message, which may hold secrets.

const KIND = /^(?:HTTP \d{3}|[\w.:$-]{1,48})$/;
const MAX_KINDS_PER_REPORT = 4;

/** How many failures were of each kind. */
export type KindCounts = readonly (readonly [kind: string, count: number])[];

export function isErrorKind(text: unknown): text is string {
  return typeof text === 'string' && KIND.test(text);
}

/** Adds two lists up, and keeps as many kinds as fit in one report. */
export function mergeKinds(first: KindCounts, then: KindCounts): KindCounts {
  const sums = new Map(first);
  for (const [kind, count] of then) sums.set(kind, count + (sums.get(kind) ?? 0));
  return [...sums].slice(0, MAX_KINDS_PER_REPORT);
}

/** Such as `ECONNREFUSED=3,HTTP 503=1`. */
export function formatKinds(kinds: KindCounts): string {
  return kinds.map(([kind, count]) => `${kind}=${count}`).join();
}

/** Skips what is malformed, or more than `failures`, because the report that carries it must count all the same. */
export function parseKinds(text: string, failures: number): KindCounts {
  let left = failures;
  return text.split(',').flatMap((pair) => {
    const [, kind, digits] = /^(.*)=(\d{1,10})$/.exec(pair) ?? [];
    const count = Math.min(Number(digits), left);
    if (!isErrorKind(kind) || count === 0) return [];
    left -= count;
    return [[kind, count] as const];
  });
}
