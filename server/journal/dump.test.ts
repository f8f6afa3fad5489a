import { expect, test } from 'vitest';
import { BREAKER_OPEN } from '../../protocol/commands/index.js';
import { openBareEngine } from '../../spec/support/bare-engine.js';
import { callEngine } from '../monitor/call-engine.js';
import { Dump } from './dump.js';

test('when the work is slow, each read does little of it, and the snapshot is the same', async () => {
  const engine = await openBareEngine();
  for (let key = 0; key < 300; key++) await callEngine(engine, BREAKER_OPEN, 'shop', `${key}`);
  const readAll = (msPerEntry) => {
    const [dump, file] = [new Dump(engine.keyspace, engine), []];
    let mostEntries = 0;
    for (
      let chunks, before = 0;
      (chunks = dump.read(() => dump.entries * msPerEntry));
      before = dump.entries
    ) {
      file.push(...chunks);
      mostEntries = Math.max(mostEntries, dump.entries - before);
    }
    return { file: Buffer.concat(file), mostEntries };
  };

  const [quick, slow] = [readAll(0), readAll(1)];
  expect(quick.mostEntries).toBe(300);
  expect(slow.mostEntries).toBeLessThanOrEqual(64);
  expect(slow.file.equals(quick.file)).toBe(true);
  await engine.close();
});
