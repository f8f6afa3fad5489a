import { type ErrorCode, SiderError } from '../../protocol/errors.js';

export const EXIT = {
  done: 0,
  nil: 1,
  /** The server cannot start, or a file cannot be used. */
  failed: 1,
  usage: 2,
  refused: 3,
  unreachable: 4,
  outcomeUnknown: 5,
  // These avoid the codes that a command run by `sider lock` is likely to exit with.
  lockBusy: 75,
  lockLost: 76,
  cannotRun: 126,
  notFound: 127,
  interrupted: 130,
} as const;

export const EXIT_HELP =
  'Exit codes: 0 done, 1 nothing there or over the limit, 2 wrong usage, 3 refused, 4 server unreachable, 5 outcome unknown.';

const BY_CODE: Partial<Record<ErrorCode, number>> = {
  BAD_ARGUMENT: EXIT.usage,
  UNKNOWN_COMMAND: EXIT.usage,
  NOT_SENT: EXIT.unreachable,
  TOO_MANY_CLIENTS: EXIT.unreachable,
  SHUTTING_DOWN: EXIT.unreachable,
  CANCELLED: EXIT.interrupted,
};

export function exitCodeOf(error: SiderError): number {
  return error.outcomeUnknown ? EXIT.outcomeUnknown : (BY_CODE[error.code] ?? EXIT.refused);
}

/** Rethrows anything but a SiderError, because that is a bug and its stack trace should be shown. */
export function asSiderError(error: unknown): SiderError {
  if (error instanceof SiderError) return error;
  throw error;
}
