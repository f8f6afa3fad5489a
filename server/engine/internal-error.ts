import type { Command } from '../../protocol/commands/declaration.js';
import { SiderError } from '../../protocol/errors.js';
import type { Log } from '../log.js';

/** A bug. It is logged, and the client is told where to look. */
export function internalError({ name }: Command, error: unknown, log: Log): SiderError {
  log.error('a command failed unexpectedly', {
    command: name,
    stack: error instanceof Error ? error.stack : String(error),
  });
  return new SiderError('INTERNAL', `${name} failed unexpectedly; the server's log has the cause`);
}
