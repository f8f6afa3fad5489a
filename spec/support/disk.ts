import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { ManualClock } from './manual-clock.js';
import { sandbox } from './sandbox.js';

export function tempDir() {
  const dir = fs.mkdtempSync(join(tmpdir(), 'sider-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** A directory's files, by name. */
export function filesIn(dir) {
  const names = fs.readdirSync(dir).filter((name) => fs.statSync(join(dir, name)).isFile());
  return Object.fromEntries(names.map((name) => [name, fs.readFileSync(join(dir, name))]));
}

export function dirWith(files) {
  const dir = tempDir();
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(join(dir, name), bytes);
  return dir;
}

/** A sandbox that keeps its data. Its fields are replaced each time that it starts. */
export async function durable({ dir = tempDir(), clock = new ManualClock(), ...options } = {}) {
  const box = {
    stop: () => box.sider.close().then(() => box.server.close()),
    start: async (changes = {}) => {
      const place = { dir: box.dir ?? dir, clock: box.clock ?? clock, ...changes };
      return Object.assign(box, place, await sandbox({ ...options, ...place }));
    },
    restart: (changes) => box.stop().then(() => box.start(changes)),
    /** Starts from the files as they are at this instant, as after SIGKILL. */
    async crash(changes) {
      const copy = dirWith(filesIn(box.dir));
      await box.stop();
      return box.start({ dir: copy, ...changes });
    },
    snapshot: () => box.sider.send('snapshot', '1h'),
  };
  return box.start();
}
