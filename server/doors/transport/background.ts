import { performanceNow, setImmediate } from '../../../runtime/real-timers.js';

/**
 * One connection's requests, or the work in the background, run for about this long before other connections are
 * read again. It concerns the event loop, so it is real time whatever the engine's clock is.
 */
export const TIME_SLICE_MS = 5;

let tasks: (() => void)[] = [];

/** Runs a task in a later turn of the event loop. Tasks run in order, for one time slice in each turn. */
export function runInBackground(task: () => void): void {
  if (tasks.push(task) === 1) setImmediate(runTasks);
}

function runTasks(): void {
  const endMs = performanceNow() + TIME_SLICE_MS;
  let ran = 0;
  // A task that is added meanwhile waits for the next turn.
  for (const due = tasks.length; ran < due && (ran === 0 || performanceNow() < endMs);) tasks[ran++]!();
  tasks = tasks.slice(ran);
  if (tasks.length > 0) setImmediate(runTasks);
}
