// sider backup and sider restore, through a server that is running.
import fs from 'node:fs';
import { dirname } from 'node:path';
import type { SiderClient } from '../../clients/typescript/src/index.js';
import {
  BACKUP_BEGIN,
  BACKUP_READ,
  RESTORE_ADD,
  RESTORE_BEGIN,
  RESTORE_FINISH,
} from '../../protocol/commands/index.js';
import { messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { chunksOf, Directory } from '../journal/directory.js';
import { StorageError } from '../journal/format.js';
import { Replayer } from '../journal/replayer.js';
import { EXIT } from './exit-codes.js';
import { Progress } from './progress.js';

const FINISH_WAIT_MS = 3_600_000;

/** Turns a fault of the file system into one line. */
export async function onFile<Result>(doing: string, work: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw new StorageError(`cannot ${doing}: ${messageOf(error)}`);
  }
}

/** The file appears, or replaces an older one, only when it is whole. */
export async function backup(path: string, client: SiderClient): Promise<number> {
  const verifier = new Replayer('snapshot', 'the backup');
  let entries = 0;
  await onFile(`write ${path}`, () =>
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

/** Gives each chunk of a backup once its checksums have passed, and throws unless the whole is sound. */
export async function readBackup(
  path: string,
  what: string,
  take: (chunk: Buffer) => unknown,
): Promise<void> {
  await onFile(`restore ${path}`, async () => {
    const { size } = fs.statSync(path);
    const verifier = new Replayer('snapshot', path);
    const progress = new Progress(what);
    for (const chunk of chunksOf(path)) {
      verifier.push(chunk);
      await take(chunk);
      progress.show(verifier.splitter.offset, size);
    }
    verifier.finish();
  });
}

export async function restore(path: string, replaces: boolean, client: SiderClient): Promise<number> {
  await client.call(RESTORE_BEGIN, Number(replaces));
  const pieceBytes = Math.min(client.maxValueSize, 256 * 1024);
  await readBackup(path, 'restoring', async (chunk) => {
    for (let at = 0; at < chunk.length; at += pieceBytes)
      await client.call(RESTORE_ADD, chunk.subarray(at, at + pieceBytes));
  });
  console.log(`${(await client.call(RESTORE_FINISH, FINISH_WAIT_MS)) as number} entries restored`);
  return EXIT.done;
}
