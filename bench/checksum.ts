import { randomBytes } from 'node:crypto';
import { viewOf } from '../protocol/wire/bytes.js';
import { nativeChecksum, tableChecksum } from '../protocol/wire/checksum.js';
import { figure, printTable, SCALE } from './report.js';

const SIZES = [32, 64, 128, 192, 256, 512, 4096];
const CALLS = Math.ceil(300_000 * SCALE);

/** Shows the frame size from which zlib's CRC-32 is faster than the table-driven one in JavaScript. */
export function checksums(): void {
  const bytes = randomBytes(Math.max(...SIZES));
  const view = viewOf(bytes);
  const nanoseconds = (checksum: typeof tableChecksum, size: number): number => {
    const startMs = performance.now();
    // Feeding each result back keeps the call from being optimised away.
    for (let call = 0; call < CALLS; call++) bytes[size - 1] = checksum(view, 0, size);
    return ((performance.now() - startMs) * 1e6) / CALLS;
  };
  const best = (checksum: typeof tableChecksum, size: number): string =>
    figure(Math.min(nanoseconds(checksum, size), nanoseconds(checksum, size)));
  const rows = SIZES.map((size) => [figure(size), best(tableChecksum, size), best(nativeChecksum, size)]);
  printTable('CRC-32 of one frame', ['bytes', 'tables ns', 'zlib ns'], rows);
}
