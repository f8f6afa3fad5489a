// Runs `sider restore`, into a running server or into the data directory of a stopped one.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import type { SiderClient } from '../../clients/typescript/src/index.js';
import { RESTORE_ADD, RESTORE_BEGIN, RESTORE_FINISH } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { chunksOf } from '../journal/directory.js';
import { StorageError } from '../journal/format.js';
import { Replayer } from '../journal/replayer.js';
import { withLockedDirectory } from './data-directory.js';
import { EXIT } from './exit-codes.js';
import { withFileErrors } from './file-errors.js';
import { printLine } from './printer.js';
import { Progress } from './progress.js';

const FINISH_WAIT_MS = 3_600_000;

/**
 * Passes each chunk of a backup to `onChunk` after verifying its checksums. Throws unless the whole file is
 * valid.
 */
async function readBackup(path: string, label: string, onChunk: (chunk: Buffer) => unknown): Promise<void> {
  await withFileErrors(`restore ${path}`, async () => {
    const { size } = fs.statSync(path);
    const verifier = new Replayer('snapshot', path);
    const progress = new Progress(label);
    for (const chunk of chunksOf(path)) {
      verifier.push(chunk);
      await onChunk(chunk);
      progress.show(verifier.splitter.offset, size);
    }
    verifier.finish();
  });
}

export async function restore(path: string, replaces: boolean, client: SiderClient): Promise<number> {
  await withFileErrors(`restore ${path}`, () => fs.accessSync(path));
  await client.call(RESTORE_BEGIN, Number(replaces));
  const pieceBytes = Math.min(client.maxValueSize, 256 * 1024);
  await readBackup(path, 'restoring', async (chunk) => {
    for (let at = 0; at < chunk.length; at += pieceBytes)
      await client.call(RESTORE_ADD, chunk.subarray(at, at + pieceBytes));
  });
  console.log(`${(await client.call(RESTORE_FINISH, FINISH_WAIT_MS)) as number} entries restored`);
  return EXIT.done;
}

/** Restores into a data directory. The files that it held are moved aside, not deleted. */
export async function restoreInto(dir: string, path: string, replaces: boolean): Promise<number> {
  if (dir === '') throw new StorageError('--dir is empty; name the data directory');
  await withFileErrors(`restore ${path}`, () => fs.accessSync(path));
  await withFileErrors(`use ${dir}`, () => fs.mkdirSync(dir, { recursive: true, mode: 0o700 }));
  return withLockedDirectory(dir, async (directory) => {
    const old = directory.existingFiles();
    if (old.length > 0 && !replaces) {
      throw new SiderError(
        'NOT_EMPTY',
        `${printable(dir)} holds data already; add --replace to set that aside`,
      );
    }
    await directory.syncAncestors();
    // With the highest generation, the snapshot replaces all older data the moment that it gets its name.
    const generation = Math.max(1, ...old.map((file) => file.generation)) + 1;
    await directory.write(directory.file('snapshot', generation).path, async (handle) => {
      await readBackup(path, 'restoring', (chunk) => handle.writeFile(chunk));
      await directory.createJournal(generation);
    });
    const quarantine = old.length > 0 ? directory.makeQuarantine('replaced') : undefined;
    for (const file of old) fs.renameSync(file.path, join(quarantine!, basename(file.path)));
    printLine(`restored into ${dir}${quarantine === undefined ? '' : `; what it held is in ${quarantine}`}`);
    return EXIT.done;
  });
}
