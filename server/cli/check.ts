// Runs `sider check`, on the data directory of a stopped server.
import type { DataFile } from '../journal/directory.js';
import { CorruptionError, StorageError } from '../journal/format.js';
import { MissingFileError, readFile } from '../journal/recovery.js';
import { repairFile } from '../journal/repair.js';
import { withLockedDirectory } from './data-directory.js';
import { EXIT } from './exit-codes.js';
import { printLine } from './printer.js';

export function check(dir: string, repairs: boolean): Promise<number> {
  return withLockedDirectory(dir, async (directory) => {
    const files = directory.requiredFiles();
    if (files.length === 0)
      throw new StorageError(`${dir} holds no data of Sider's; name the directory with --dir`);
    const faulty: DataFile[] = [];
    for (const file of files) {
      try {
        const tail = await readFile(file, files);
        printLine(
          `${file.path} is sound${tail ? `, but for a torn tail of ${tail.bytes} bytes that the server will cut` : ''}`,
        );
      } catch (error) {
        if (!(error instanceof CorruptionError || error instanceof MissingFileError)) throw error;
        printLine(error.message);
        faulty.push(file);
      }
    }
    if (faulty.length === 0) return EXIT.done;
    if (!repairs) {
      printLine('with --repair, the sound records are kept and the rest dropped');
      return EXIT.failed;
    }
    const quarantine = directory.makeQuarantine('damaged');
    for (const file of faulty) {
      const { keptRecords, droppedBytes } = await repairFile(directory, file, quarantine);
      printLine(`${file.path} is repaired: ${keptRecords} records kept, ${droppedBytes} bytes dropped`);
    }
    printLine(`the originals are in ${quarantine}`);
    return EXIT.done;
  });
}
