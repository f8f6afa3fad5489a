/** One charge of a `takeAll`, on an entry that cannot be changed together with the others. */
export interface SeparateCharge<Result> {
  peek(): Promise<Result>;
  take(): Promise<Result>;
  /** Gives back a take that was admitted, and returns what `peek` would then return. */
  revert(taken: Result): Promise<Result>;
}

/**
 * Charges all or none, as far as separate entries allow. Every admitted charge is a real take, so nothing is ever
 * over-admitted. Only if another caller takes between the peek and the take is a charge made and then given back. The
 * tightest goes first, since it is the likeliest to lose that race.
 */
export async function takeEach<Result extends { allowed: boolean; remaining: number }>(
  charges: readonly SeparateCharge<Result>[],
): Promise<Result[]> {
  if (charges.length === 1) return [await charges[0]!.take()];
  const results: Result[] = await Promise.all(charges.map((charge) => charge.peek()));
  const order = [...results.keys()].sort(
    (a, b) =>
      Number(results[a]!.allowed) - Number(results[b]!.allowed) ||
      results[a]!.remaining - results[b]!.remaining,
  );
  // Those that the peek refused are taken all the same, so that each refusal is counted.
  const firstCount = Math.max(results.filter(({ allowed }) => !allowed).length, 1);
  const admitted: number[] = [];
  const take = async (at: number): Promise<void> => {
    const result = (results[at] = await charges[at]!.take());
    if (result.allowed) admitted.push(at);
  };
  for (const group of [order.slice(0, firstCount), order.slice(firstCount)]) {
    const failure = (await Promise.allSettled(group.map(take))).find(({ status }) => status === 'rejected');
    if (failure === undefined && group.every((at) => results[at]!.allowed)) continue;
    // A charge that cannot be given back stays, which can only admit less.
    await Promise.allSettled(
      admitted.map(async (at) => (results[at] = await charges[at]!.revert(results[at]!))),
    );
    if (failure !== undefined) throw (failure as PromiseRejectedResult).reason;
    break;
  }
  return results;
}
