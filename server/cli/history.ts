import { readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const HISTORY_LINES = 1000;

/** An empty `SIDER_HISTORY` names no file, so nothing is kept. */
function historyFile(): string {
  return process.env.SIDER_HISTORY ?? join(homedir(), '.sider_history');
}

/** Newest first, as readline has it. */
export function loadHistory(): string[] {
  try {
    return readFileSync(historyFile(), 'utf8')
      .split(/\r?\n/)
      .filter(Boolean)
      .reverse()
      .slice(0, HISTORY_LINES);
  } catch {
    return [];
  }
}

export function saveHistory(lines: readonly string[]): void {
  try {
    // The lines hold values, so they are for their owner alone.
    writeFileSync(historyFile(), `${lines.toReversed().join('\n')}\n`, { mode: 0o600 });
  } catch {
    // A read-only home, as in a container, is no reason to refuse commands.
  }
}
