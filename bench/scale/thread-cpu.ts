import { readFileSync } from 'node:fs';

/** Returns the CPU time of a process's main thread. Linux counts it in nanoseconds, but may be a few milliseconds behind. */
export function mainThreadCpuMs(pid: number): number {
  return Number(readFileSync(`/proc/${pid}/schedstat`, 'latin1').split(' ')[0]) / 1e6;
}
