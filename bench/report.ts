/** `BENCH_SCALE=0.02` shrinks every duration and count, to check that the benchmark runs. */
export const SCALE = Number(process.env.BENCH_SCALE ?? 1);

/** The contenders alternate for this many rounds, so that a slow period on the machine affects them equally. */
export const ROUNDS = SCALE < 1 ? 1 : 9;

/** The check that the benchmark runs shares its machine, so a slow moment must not make a limiter fall back. */
export const PATIENCE = SCALE < 1 ? '5s' : undefined;

export function figure(value: number, decimals = 0): string {
  return value.toLocaleString('en-US', { minimumFractionDigits: decimals, maximumFractionDigits: decimals });
}

export function percent(share: number): string {
  return `${figure(100 * share, 1)}%`;
}

export function verdict(value: number, bound: 'at least' | 'at most' | 'under', target: number): string {
  const met = bound === 'at least' ? value >= target : bound === 'at most' ? value <= target : value < target;
  return `${bound} ${target}: ${met ? 'met' : 'MISSED'}`;
}

/** Prints a Markdown table, with aligned columns so that it also reads well in a terminal. */
export function printTable(
  title: string,
  head: readonly string[],
  rows: readonly (readonly string[])[],
): void {
  const widths = head.map((name, column) =>
    Math.max(name.length, ...rows.map((row) => row[column]?.length ?? 0)),
  );
  const line = (cells: readonly string[]): string =>
    `| ${widths.map((width, column) => (cells[column] ?? '').padEnd(width)).join(' | ')} |`;
  const rule = widths.map((width) => '-'.repeat(width));
  console.log(`\n${title}\n\n${[head, rule, ...rows].map(line).join('\n')}`);
}
