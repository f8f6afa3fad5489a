// Lets a test set the date of other processes, as an operator or NTP sets a machine's. No monotonic clock moves.
import fs from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { tempDir } from './disk.js';

/** The offset is read from a file at each call, so that a step reaches all the processes at once, stopped or not. */
const preload = (offsetPath) => `import fs from 'node:fs';
const [file, offset] = [fs.openSync(${JSON.stringify(offsetPath)}), new Float64Array(1)];
const offsetMs = () => (fs.readSync(file, offset, 0, 8, 0), offset[0]);
const realNow = Date.now;
Date.now = () => realNow() + offsetMs();
Object.defineProperty(performance, 'timeOrigin', { value: performance.timeOrigin + offsetMs() });
`;

/** A process that is started with `NODE_OPTIONS` set to `nodeOptions` takes the date to be `offsetMs` ahead. */
export function steppedDate() {
  const dir = tempDir();
  const [offsetPath, modulePath] = [join(dir, 'offset'), join(dir, 'stepped-date.mjs')];
  fs.writeFileSync(offsetPath, Float64Array.of(0));
  fs.writeFileSync(modulePath, preload(offsetPath));
  const date = {
    nodeOptions: `--import ${pathToFileURL(modulePath)}`,
    offsetMs: 0,
    step(ms) {
      date.offsetMs += ms;
      fs.writeFileSync(offsetPath, Float64Array.of(date.offsetMs), { flag: 'r+' });
    },
  };
  return date;
}
