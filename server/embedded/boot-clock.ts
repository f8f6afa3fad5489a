import fs from 'node:fs';

/** The machine's monotonic clock, which all its processes share until it boots again. */
export interface BootClock {
  readonly id: string;
  now(): number;
}

/** Returns undefined unless the system names its boots, as Linux does. */
export function systemBootClock(): BootClock | undefined {
  try {
    const id = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
    if (!/^[0-9a-f-]{36}$/.test(id)) return undefined;
    return { id, now: () => Number(process.hrtime.bigint() / 1_000_000n) };
  } catch {
    return undefined;
  }
}
