import { spawnSync } from 'node:child_process';
import fs from 'node:fs';

type ProcessRow = [pid: string, state: string, parent: string];

function rowsFromProc(): ProcessRow[] {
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
    const rows = (process.platform === 'linux' ? rowsFromProc() : rowsFromPs()).filter(
      ([, state]) => !state.startsWith('Z'),
    );
    const pids = new Set(rows.map(([pid]) => Number(pid)).filter((pid) => this.#pids.has(pid)));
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
