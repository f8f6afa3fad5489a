/** Every error code, with its meaning. Codes are stable; messages are for people and may change. */
export const ERROR_CODES = {
  BAD_CHECKSUM: 'The frame does not match its checksum.',
  BAD_VERSION: 'The frame has an unknown version, or not the version of the connection.',
  BAD_LENGTH: 'The header claims more content than allowed, or the stream ended inside a frame.',
  UNKNOWN_COMMAND: 'No command has this content type or name.',
  BAD_ARGUMENT: 'An argument is missing, malformed or out of range.',
  TOO_LARGE: 'A scope, key or value is over its size limit.',
  WRONG_TYPE: 'The entry is of a type that the command does not work on.',
  OVERFLOW: 'The step would take a total past 2^53 - 1.',
  TOO_MANY: 'A bound on a number of things, such as partitions or waiting commands, is reached.',
  CANCELLED: 'The waiting command was cancelled.',
  SHUTTING_DOWN: 'The server stopped while the command was waiting.',
  UNSUPPORTED: 'The command cannot be used here: in a batch, on this port, or on this engine.',
  ENGINE_AWAY: 'The node cannot reach Redis, or Redis cannot serve now. Nothing has changed.',
  ENGINE_LOST:
    'The node sent the write to Redis, and did not hear that it was stored, or replicated as asked.',
  OUT_OF_MEMORY: 'The server has no room for the write.',
  DISK_FAILED: 'The server cannot write to its disk, and has changed nothing.',
  NOT_STORED:
    'The write was made in memory, and then the disk failed. It is lost if the server stops before the disk is back.',
  NOT_EMPTY: 'The restore would remove entries, and was not told to replace them.',
  AUTH_REQUIRED: 'The server needs a password, and none was given.',
  AUTH_FAILED: 'The user or the password is wrong, or a reload has taken their access away.',
  FORBIDDEN: 'The user lacks the role that the command needs.',
  TOO_MANY_CLIENTS: 'The server has as many connections as it takes.',
  TOO_SLOW: 'The connection was idle, or left a frame or its greeting unfinished, for too long.',
  INTERNAL: 'The server met a fault of its own, and logged it.',
  NOT_SENT: 'The call timed out before it could be sent.',
  BACKLOG_FULL: 'The call was not sent, because too many are waiting to be.',
  CLOSED: 'The call was not sent, or stopped waiting, because the client is closed.',
  TIMEOUT: 'The call was sent, and no reply came in time.',
  CONNECTION_LOST: 'The call was sent, and the connection ended before its reply.',
  BAD_REPLY: 'The call was sent, and its reply made no sense.',
  BREAKER_OPEN:
    'The protected call was not made, because its breaker is open, or other calls are its probes.',
  BREAKER_FULL: 'The protected call was not made, because `maxConcurrent` calls are in flight.',
  BREAKER_TIMEOUT: "The protected call took longer than its breaker's timeout.",
  LOCK_BUSY: 'The lock was not granted within the wait.',
  LOCK_LOST: 'The lease was lost, or could not be confirmed in time.',
  LEASE_LOST: 'The lease on a job or a scheduled run was lost, or could not be confirmed in time.',
} as const;

/** What went wrong, as a stable name. */
export type ErrorCode = keyof typeof ERROR_CODES;

const UNKNOWN_OUTCOMES: readonly ErrorCode[] = [
  'TIMEOUT',
  'CONNECTION_LOST',
  'BAD_REPLY',
  'INTERNAL',
  'NOT_STORED',
  'ENGINE_LOST',
  'BREAKER_TIMEOUT',
];

/** Any failure that Sider reports. Branch on `code`, not on the message. */
export class SiderError extends Error {
  override name = 'SiderError';
  readonly code: ErrorCode;
  /** If this is the error of one call of a batch, the outcome of each call that the batch's function returned. */
  declare results?: readonly PromiseSettledResult<unknown>[];

  constructor(code: ErrorCode, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.code = code;
  }

  /**
   * True if the command may have taken effect. If false, it did not. A batch needs care before a retry even
   * then: if one of its calls was refused, the error describes only that call, and the other calls have still
   * run.
   */
  get outcomeUnknown(): boolean {
    return UNKNOWN_OUTCOMES.includes(this.code);
  }
}

export function badArgument(message: string): SiderError {
  return new SiderError('BAD_ARGUMENT', message);
}

export function messageOf(error: unknown): string {
  // When a host has several addresses and all fail, Node throws an AggregateError with no message of its own.
  if (error instanceof AggregateError && error.message === '') return error.errors.map(messageOf).join('; ');
  return error instanceof Error ? error.message : String(error);
}
