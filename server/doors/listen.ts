import { once } from 'node:events';
import type { AddressInfo, Server } from 'node:net';
import { messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { hostAndPort } from './address.js';

/** Connections that may wait to be accepted, as when a whole fleet reconnects. The kernel may allow fewer. */
const BACKLOG = 4096;

const UNKNOWN_HOST = 'the host name is unknown; choose another with --host';
const ADVICE: Partial<Record<string, string>> = {
  EADDRINUSE: 'the port is in use; choose another with --port',
  EACCES: 'permission denied; choose a port above 1023 with --port',
  EADDRNOTAVAIL: 'this machine has no such address; choose another with --host',
  ENOTFOUND: UNKNOWN_HOST,
  EAI_AGAIN: UNKNOWN_HOST,
};

/** The server could not open its port. `code` is the system's, such as `EADDRINUSE`. */
export class ListenError extends Error {
  override name = 'ListenError';
  readonly code: string | undefined;

  constructor(address: string, cause: NodeJS.ErrnoException) {
    super(printable(`cannot listen on ${address}: ${ADVICE[cause.code ?? ''] ?? messageOf(cause)}`), {
      cause,
    });
    this.code = cause.code;
  }
}

/** Gives the port, which the system picks if it is 0. */
export async function listen(server: Server, host: string, port: number): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: BACKLOG }), 'listening');
  } catch (error) {
    throw new ListenError(hostAndPort(host, port), error as NodeJS.ErrnoException);
  }
  return (server.address() as AddressInfo).port;
}
