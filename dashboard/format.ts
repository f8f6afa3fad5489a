const INTEGER = new Intl.NumberFormat('en');
const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const DURATION_UNITS = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'm'],
  [1000, 's'],
] as const;

export const formatInteger = (value: number): string => INTEGER.format(value);
export const formatCompact = (value: number): string => COMPACT.format(value);
export const plural = (count: number, noun: string): string =>
  `${formatInteger(count)} ${noun}${count === 1 ? '' : 's'}`;
export const formatTime = (ms: number): string => new Date(ms).toLocaleTimeString('en-GB');

export function formatDuration(ms: number): string {
  const [unitMs, unit] = DURATION_UNITS.find(([least]) => ms >= least) ?? [1, 'ms'];
  return `${Number((ms / unitMs).toFixed(ms < 10 * unitMs ? 1 : 0))}${unit}`;
}

export function formatBytes(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 4);
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
