import { mainThreadCpuMs } from './thread-cpu.js';

export interface LongestPauses {
  readonly longestMs: number;
  /** The most CPU time that the thread used during any one pause. A busy machine adds little to it. */
  readonly cpuMs: number;
}

/** Starts timing the turns of this process's event loop. The function that it returns stops that. */
export function watchLoop(): () => LongestPauses {
  let [longestMs, cpuMs] = [0, 0];
  let last = { atMs: performance.now(), cpuMs: mainThreadCpuMs(process.pid) };
  const timer = setInterval(() => {
    const tick = { atMs: performance.now(), cpuMs: mainThreadCpuMs(process.pid) };
    const pauseMs = tick.atMs - last.atMs;
    longestMs = Math.max(longestMs, pauseMs);
    cpuMs = Math.max(cpuMs, Math.min(tick.cpuMs - last.cpuMs, pauseMs));
    last = tick;
  }, 1);
  return () => {
    clearInterval(timer);
    return { longestMs, cpuMs };
  };
}
