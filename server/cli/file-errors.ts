import { messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { StorageError } from '../journal/format.js';

/** Turns a file system error into a StorageError, which is printed as one line with no stack trace. */
export async function withFileErrors<Result>(
  action: string,
  work: () => Result | Promise<Result>,
): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).syscall === undefined) throw error;
    throw new StorageError(printable(`cannot ${action}: ${messageOf(error)}`));
  }
}
