// Runs `sider backup`, which copies the data of a running server to a file.
import { dirname } from 'node:path';
import type { SiderClient } from '../../clients/typescript/src/index.js';
import { BACKUP_BEGIN, BACKUP_READ } from '../../protocol/commands/index.js';
import { printable } from '../../protocol/quote.js';
import { Directory } from '../journal/directory.js';
import { Replayer } from '../journal/replayer.js';
import { EXIT } from './exit-codes.js';
import { withFileErrors } from './file-errors.js';
import { Progress } from './progress.js';

/** The file appears, or replaces an older one, only when the backup is complete. */
export async function backup(path: string, client: SiderClient): Promise<number> {
  const verifier = new Replayer('snapshot', 'the backup');
  let entries = 0;
  await withFileErrors(`write ${path}`, () =>
    new Directory(dirname(path)).write(path, async (handle) => {
      await client.call(BACKUP_BEGIN);
      const progress = new Progress('backing up');
      for (
        let reply = await client.call(BACKUP_READ);
        reply !== null;
        reply = await client.call(BACKUP_READ)
      ) {
        const [done, expected, bytes] = reply as [number, number, Buffer];
        verifier.push(bytes);
        await handle.writeFile(bytes);
        progress.show((entries = done), expected + 1);
      }
      verifier.finish();
      progress.show(1, 1);
    }),
  );
  console.log(`${entries} entries, ${verifier.splitter.offset} bytes, in ${printable(path)}`);
  return EXIT.done;
}
