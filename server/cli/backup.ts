// Runs `sider backup`, which copies the data of a running server to a file.
import fs from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import type { SiderClient } from '../../clients/typescript/src/index.js';
import { BACKUP_BEGIN, BACKUP_READ } from '../../protocol/commands/index.js';
import { printable } from '../../protocol/quote.js';
import { chunksOf, Directory, isDataFileName } from '../journal/directory.js';
import { fileHeader, type FileKind, StorageError } from '../journal/format.js';
import { Replayer } from '../journal/replayer.js';
import type { Confirm } from './confirm.js';
import { EXIT } from './exit-codes.js';
import { withFileErrors } from './file-errors.js';
import { Progress } from './progress.js';

/** A file's kind is written in this many bytes at its start. */
const MAGIC_BYTES = 8;

function isOfKind(path: string, kind: FileKind): boolean {
  const [start] = chunksOf(path);
  return start?.subarray(0, MAGIC_BYTES).equals(fileHeader(kind).subarray(0, MAGIC_BYTES)) === true;
}

/** A backup is renamed into place, so it would replace whatever has its name. */
async function checkDestination(path: string, confirm: Confirm): Promise<void> {
  const refusal = (why: string): StorageError => new StorageError(printable(`cannot write ${path}: ${why}`));
  if (path === '') throw new StorageError("cannot write the backup: the file's name is empty");
  const stats = fs.statSync(path, { throwIfNoEntry: false });
  if (stats?.isFile() === false || dirname(resolve(path)) === '/dev')
    throw refusal('it is not a regular file; name a file for the backup');
  const neighbours = isDataFileName(basename(path)) ? new Directory(dirname(path)).existingFiles() : [];
  if (neighbours.some((file) => file.kind === 'journal' && isOfKind(file.path, 'journal')))
    throw refusal('a server in that directory would take it for one of its data files; choose another name');
  const isBackup = (): boolean => {
    try {
      return isOfKind(path, 'snapshot');
    } catch {
      return false; // A file that cannot be read can still be replaced.
    }
  };
  if (stats !== undefined && stats.size > 0 && !isBackup())
    await confirm(`${path} is not a backup. Replace it?`);
}

/** The file appears, or replaces an older one, only when the backup is complete. */
export async function backup(path: string, client: SiderClient, confirm: Confirm): Promise<number> {
  await withFileErrors(`write ${path}`, () => checkDestination(path, confirm));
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
