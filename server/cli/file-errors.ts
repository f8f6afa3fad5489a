import { messageOf } from '../../protocol/errors.js';
import { StorageError } from '../journal/format.js';

/** Turns a fault of the file system into one line. */
export async function withFileErrors<Result>(
  action: string,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw new StorageError(`cannot ${action}: ${messageOf(error)}`);
  }
}
