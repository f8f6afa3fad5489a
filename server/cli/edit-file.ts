import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { StorageError } from '../journal/format.js';

const [LOCK_WAIT_MS, LOCK_RETRY_MS] = [10_000, 50];
const OWNER_ONLY = 0o600;

async function createExclusively(path: string): Promise<number> {
  for (let waitedMs = 0; ; waitedMs += LOCK_RETRY_MS) {
    try {
      return fs.openSync(path, 'wx', OWNER_ONLY);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error;
      if (waitedMs >= LOCK_WAIT_MS)
        throw new StorageError(`${path} exists; if no other edit is running, remove it`);
    }
    await sleep(LOCK_RETRY_MS);
  }
}

/**
 * Replaces a file with what `edit` returns, all at once, and keeps its mode and its owner. As in git, the new file is
 * also the lock, so two edits at the same time cannot lose one another. A file that was absent is made for its owner only.
 */
export async function editFile(given: string, edit: (exists: boolean) => Promise<string>): Promise<void> {
  const path = fs.existsSync(given) ? fs.realpathSync(given) : given;
  const lockPath = `${path}.lock`;
  const descriptor = await createExclusively(lockPath);
  try {
    const old = fs.statSync(path, { throwIfNoEntry: false });
    if (old?.isFile() === false) throw new StorageError(`${given} is not a regular file`);
    fs.writeFileSync(descriptor, await edit(old !== undefined));
    const made = fs.fstatSync(descriptor);
    if (old !== undefined && (old.uid !== made.uid || old.gid !== made.gid))
      fs.fchownSync(descriptor, old.uid, old.gid);
    if (old !== undefined) fs.fchmodSync(descriptor, old.mode);
    fs.fsyncSync(descriptor);
    fs.renameSync(lockPath, path);
  } catch (error) {
    fs.rmSync(lockPath, { force: true });
    throw error;
  } finally {
    fs.closeSync(descriptor);
  }
}
