import { spawnSync } from 'node:child_process';
import fs from 'node:fs';

type ProcessRow = [pid: string, state: string, parent: string];

function rowsFromProc(): ProcessRow[] {
  if (process.platform !== 'linux' || !fs.existsSync('/proc')) return [];
  return fs.readdirSync('/proc').flatMap((pid): ProcessRow[] => {
    if (!/^\d+$/.test(pid)) return [];
    try {
      const stat = fs.readFileSync(`/proc/${pid}/stat`, 'latin1');
      const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
      return [[pid, state!, parent!]];
    } catch {
      return []; // The process has just exited.
    }
  });
}

function rowsFromPs(): ProcessRow[] {
  const { stdout } = spawnSync('ps', ['-A', '-o', 'pid=', '-o', 'stat=', '-o', 'ppid='], {
    encoding: 'latin1',
  });
  return (stdout ?? '')
    .split('\n')
    .map((line) => line.trim().split(/ +/) as ProcessRow)
    .filter((row) => row.length === 3);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/**
 * Tracks a process and all its descendants. A process group would do the same, but would cut them off from
 * the terminal.
 */
export class ProcessTree {
  #pids: Set<number>;

  constructor(root: number) {
    this.#pids = new Set([root]);
  }

  /**
   * Lists the processes again, and returns whether any of the tree still runs. A process that has been seen
   * stays in the tree when its parent exits.
   */
  refresh(): boolean {
    let listed = rowsFromProc();
    if (listed.length === 0) listed = rowsFromPs();
    const rows = listed.filter(([, state]) => !state.startsWith('Z'));
    // With neither /proc nor ps, only the processes that are already known can be followed.
    const running = listed.length > 0 ? rows.map(([pid]) => Number(pid)) : [...this.#pids].filter(isRunning);
    const pids = new Set(running.filter((pid) => this.#pids.has(pid)));
    for (const known of pids)
      for (const [pid, , parent] of rows) if (Number(parent) === known) pids.add(Number(pid));
    this.#pids = pids;
    return pids.size > 0;
  }

  signal(name: NodeJS.Signals): void {
    this.refresh();
    for (const pid of this.#pids) {
      try {
        process.kill(pid, name);
      } catch {
        // The process has just exited, or now belongs to another user.
      }
    }
  }
}
