// sider check, and sider restore --dir: work on a data directory whose server is stopped.
import fs from 'node:fs';
import { basename, join } from 'node:path';
import { SiderError } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { lockDirectory } from '../journal/directory-lock.js';
import { type DataFile, Directory } from '../journal/directory.js';
import { CorruptionError, StorageError } from '../journal/format.js';
import { MissingFile, readFile } from '../journal/recovery.js';
import { repairFile } from '../journal/repair.js';
import { onFile, readBackup } from './backup.js';
import { EXIT } from './exit-codes.js';

const say = (text: string): void => console.log(printable(text));

async function whileLocked(dir: string, work: (directory: Directory) => Promise<number>): Promise<number> {
  return onFile(`use ${dir}`, async () => {
    const unlock = await lockDirectory(dir);
    return work(new Directory(dir)).finally(unlock);
  });
}

export function check(dir: string, repairs: boolean): Promise<number> {
  return whileLocked(dir, async (directory) => {
    const files = directory.requiredFiles();
    if (files.length === 0)
      throw new StorageError(`${dir} holds no data of Sider's; name the directory with --dir`);
    const faulty: DataFile[] = [];
    for (const file of files) {
      try {
        const tail = await readFile(file, files);
        say(
          `${file.path} is sound${tail ? `, but for a torn tail of ${tail.bytes} bytes that the server will cut` : ''}`,
        );
      } catch (error) {
        if (!(error instanceof CorruptionError || error instanceof MissingFile)) throw error;
        say(error.message);
        faulty.push(file);
      }
    }
    if (faulty.length === 0) return EXIT.done;
    if (!repairs) {
      say('with --repair, the sound records are kept and the rest dropped');
      return EXIT.failed;
    }
    const aside = directory.makeQuarantine('damaged');
    for (const file of faulty) {
      const { keptRecords, droppedBytes } = await repairFile(directory, file, aside);
      say(`${file.path} is repaired: ${keptRecords} records kept, ${droppedBytes} bytes dropped`);
    }
    say(`the originals are in ${aside}`);
    return EXIT.done;
  });
}

/** What the directory held is set aside, not removed. */
export async function restoreInto(dir: string, path: string, replaces: boolean): Promise<number> {
  await onFile(`use ${dir}`, () => fs.mkdirSync(dir, { recursive: true, mode: 0o700 }));
  return whileLocked(dir, async (directory) => {
    const old = directory.existingFiles();
    if (old.length > 0 && !replaces) {
      throw new SiderError(
        'NOT_EMPTY',
        `${printable(dir)} holds data already; add --replace to set that aside`,
      );
    }
    // Above every other generation, it is the whole state from the moment that it has its name.
    const generation = Math.max(1, ...old.map((file) => file.generation)) + 1;
    await directory.write(directory.file('snapshot', generation).path, async (handle) => {
      await readBackup(path, 'restoring', (chunk) => handle.writeFile(chunk));
      await directory.createJournal(generation);
    });
    const aside = old.length > 0 ? directory.makeQuarantine('replaced') : undefined;
    for (const file of old) fs.renameSync(file.path, join(aside!, basename(file.path)));
    say(`restored into ${dir}${aside === undefined ? '' : `; what it held is in ${aside}`}`);
    return EXIT.done;
  });
}
