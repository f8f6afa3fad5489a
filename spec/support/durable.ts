import { dirWith, filesIn, tempDir } from './disk.js';
import { ManualClock } from './manual-clock.js';
import { sandbox } from './sandbox.js';

/** Starts a sandbox that persists its data. Each restart replaces its fields, such as `server` and `sider`. */
export async function durable({ dir = tempDir(), clock = new ManualClock(), ...options } = {}) {
  const box = {
    stop: () => box.sider.close().then(() => box.server.close()),
    start: async (changes = {}) => {
      const settings = { dir: box.dir ?? dir, clock: box.clock ?? clock, ...changes };
      return Object.assign(box, settings, await sandbox({ ...options, ...settings }));
    },
    restart: (changes) => box.stop().then(() => box.start(changes)),
    /** Restarts from a copy of the files as they are at this instant, as after SIGKILL. */
    async crash(changes) {
      const copy = dirWith(filesIn(box.dir));
      await box.stop();
      return box.start({ dir: copy, ...changes });
    },
    snapshot: () => box.sider.send('snapshot', '1h'),
  };
  return box.start();
}
