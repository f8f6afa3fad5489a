import fs from 'node:fs';
import { nextTurn } from '../../runtime/real-timers.js';
import { chunksOf, type DataFile } from './directory.js';
import { CorruptionError, FILE_HEADER_BYTES, StorageError } from './format.js';
import { Replayer, type ReplayTarget } from './replayer.js';

/** The incomplete record that a crash has left at the end of a journal. */
export interface TornTail {
  readonly offset: number;
  readonly bytes: number;
}

/** After a power cut, a file may have its new length but not its new bytes, which then read as zeros. */
function isZeroFrom(path: string, offset: number): boolean {
  for (const chunk of chunksOf(path, offset)) if (chunk.some((byte) => byte !== 0)) return false;
  return true;
}

/** A journal is created before it is needed, so the one that was being written may be followed by empty ones. */
function mayBeTorn(file: DataFile, files: readonly DataFile[]): boolean {
  const isEmpty = ({ path }: DataFile): boolean =>
    (fs.statSync(path, { throwIfNoEntry: false })?.size ?? 0) <= FILE_HEADER_BYTES;
  return file.kind === 'journal' && files.slice(files.indexOf(file) + 1).every(isEmpty);
}

/**
 * Replays one data file, or only verifies it if there is no target. It never changes the file. Resolves to the
 * torn tail if there is one, and throws a `StorageError` for any other damage.
 */
export async function readFile(
  file: DataFile,
  files: readonly DataFile[],
  target?: ReplayTarget,
): Promise<TornTail | undefined> {
  if (!fs.existsSync(file.path)) throw new MissingFileError(file.path);
  const replayer = new Replayer(file.kind, file.path, target);
  let hasReadAll = false;
  try {
    for (const chunk of chunksOf(file.path)) {
      replayer.push(chunk);
      await nextTurn(); // Lets the server answer health checks while it loads.
    }
    hasReadAll = true;
    replayer.finish();
    return undefined;
  } catch (error) {
    const { offset } = replayer.splitter;
    const isTorn =
      error instanceof CorruptionError &&
      mayBeTorn(file, files) &&
      (hasReadAll || (offset > 0 && isZeroFrom(file.path, offset)));
    if (!isTorn) throw error;
    return { offset, bytes: fs.statSync(file.path).size - offset };
  }
}

export class MissingFileError extends StorageError {
  constructor(path: string) {
    super(`${path} is missing`);
  }
}
