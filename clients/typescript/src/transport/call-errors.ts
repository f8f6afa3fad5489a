// The errors of calls that got no reply.
import type { Command } from '../../../../protocol/commands/declaration.js';
import { messageOf, SiderError } from '../../../../protocol/errors.js';
import type { Call } from './call.js';

export function notSentError({ command }: Call, serverName: string, cause: Error | undefined): SiderError {
  const why = cause === undefined ? 'it did not take the call in time' : messageOf(cause);
  return new SiderError(
    'NOT_SENT',
    `${command.name} was not sent to ${serverName}: ${why}`,
    cause && { cause },
  );
}

export function unknownOutcomeError(
  code: 'TIMEOUT' | 'CONNECTION_LOST',
  { command }: Call,
  serverName: string,
  why: string,
  cause?: Error,
): SiderError {
  const message = `${command.name} was sent to ${serverName}, and its outcome is unknown: ${why}`;
  return new SiderError(code, message, cause && { cause });
}

export function closedError(command: Command, cause?: Error): SiderError {
  return new SiderError(
    'CLOSED',
    `${command.name} was not carried out: the client is closed`,
    cause && { cause },
  );
}
