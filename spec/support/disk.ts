import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';

export function tempDir() {
  const dir = fs.mkdtempSync(join(tmpdir(), 'sider-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Returns the contents of a directory's files, by name. */
export function filesIn(dir) {
  const names = fs.readdirSync(dir).filter((name) => fs.statSync(join(dir, name)).isFile());
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(join(dir, name))]));
}

export function dirWith(files) {
  const dir = tempDir();
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(join(dir, name), bytes);
  return dir;
}
