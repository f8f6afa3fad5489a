import type { Command } from '../../protocol/commands/declaration.js';
import { SiderError } from '../../protocol/errors.js';
import type { Log } from '../log.js';

/** Logs an exception that a bug has caused, and returns an error that points the client to the log. */
export function internalError({ name }: Command, error: unknown, log: Log): SiderError {
  log.error('a command failed unexpectedly', {
    command: name,
    stack: error instanceof Error ? error.stack : String(error),
  });
  return new SiderError('INTERNAL', `${name} failed unexpectedly; the server's log has the cause`);
}
