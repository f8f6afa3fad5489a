import { once } from 'node:events';
import { lstatSync, rmSync } from 'node:fs';
import type { AddressInfo, Server } from 'node:net';
import { messageOf } from '../../../protocol/errors.js';
import { printable } from '../../../protocol/quote.js';
import { hostAndPort } from '../../../runtime/address.js';
import { isListening } from '../../journal/directory-lock.js';

/**
 * This many connections may wait to be accepted, as when a whole fleet reconnects. The kernel may allow
 * fewer.
 */
const BACKLOG = 4096;

const UNKNOWN_HOST = 'the host name is unknown; choose another with --host';
const ADVICE: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; choose another with FLAG',
  EACCES: 'permission denied; choose a port above 1023 with FLAG',
  EADDRNOTAVAIL: 'this machine has no such address; choose another with --host',
  ENOTFOUND: UNKNOWN_HOST,
  EAI_AGAIN: UNKNOWN_HOST,
};

/** The server could not open its port. `code` is the system's, such as `EADDRINUSE`. */
export class ListenError extends Error {
  override name = 'ListenError';
  readonly code: string | undefined;

  constructor(address: string, cause: NodeJS.ErrnoException, advice: string | undefined) {
    super(printable(`cannot listen on ${address}: ${advice ?? messageOf(cause)}`), {
      cause,
    });
    this.code = cause.code;
  }
}

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
  /** The flag that sets the port, for the advice in an error message. */
  readonly flag: string;
}

/** Returns the port, which the system picks if `port` is 0. */
export async function listen(server: Server, { host, port, flag }: ListenAddress): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    const cause = error as NodeJS.ErrnoException;
    throw new ListenError(hostAndPort(host, port), cause, ADVICE[cause.code ?? '']?.replace('FLAG', flag));
  }
  return (server.address() as AddressInfo).port;
}

/** The system would truncate a longer path, and listen somewhere else. */
const MAX_SOCKET_PATH_BYTES = 103;

/** Replaces a socket file that a crash has left behind, but never a live socket or any other file. */
export async function listenOnSocket(server: Server, path: string): Promise<void> {
  try {
    if (Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES)
      throw new Error(`the path is over ${MAX_SOCKET_PATH_BYTES} bytes long`);
    if (lstatSync(path, { throwIfNoEntry: false })?.isSocket() && !(await isListening(path))) rmSync(path);
    await once(server.listen({ path, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw new ListenError(
      path,
      error as NodeJS.ErrnoException,
      `${messageOf(error)}; choose another with --socket`,
    );
  }
}
