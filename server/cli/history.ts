// Keeps the prompt's history in a file.
import { readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';

export const HISTORY_LINES = 1000;

/** An empty `SIDER_HISTORY` names no file, so no history is kept. */
function historyFile(): string {
  return process.env.SIDER_HISTORY ?? join(homedir(), '.sider_history');
}

/** Returns the newest line first, as readline expects. */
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
    // The lines contain stored values, so only their owner may read the file.
    writeFileSync(historyFile(), `${lines.toReversed().join('\n')}\n`, { mode: 0o600 });
  } catch {
    // A read-only home, as in a container, is no reason to refuse commands.
  }
}
