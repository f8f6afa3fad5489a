import { lockDirectory } from '../journal/directory-lock.js';
import { Directory } from '../journal/directory.js';
import { withFileErrors } from './file-errors.js';

/** Runs `work` while holding the directory's lock, so that no server can use the directory meanwhile. */
export async function withLockedDirectory(
  dir: string,
  work: (directory: Directory) => Promise<number>,
): Promise<number> {
  return withFileErrors(`use ${dir}`, async () => {
    const unlock = await lockDirectory(dir);
    return work(new Directory(dir)).finally(unlock);
  });
}
