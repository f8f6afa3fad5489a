import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { checkServerIdentity, type ConnectionOptions, connect as connectTls } from 'node:tls';
import { FatalRedisError } from './errors.js';
import type { RedisSettings } from './settings.js';
import type { RedisAddress } from './url.js';

/** An address, and the host name that its server announces beside it. */
export interface AnnouncedAddress extends RedisAddress {
  readonly hostname?: string | undefined;
}

const CERTIFICATE_ALERT =
  /alert (certificate required|bad certificate|unknown ca|certificate (unknown|expired|revoked))/;

/**
 * A Cluster or a sentinel often names a server by its IP address, while its certificate is for its announced name or for
 * the name in the URL. So any of the three is accepted.
 */
export function tlsOptionsFor(settings: RedisSettings, address?: AnnouncedAddress): ConnectionOptions {
  const names = [address?.hostname, settings.target.seeds[0]!.host].filter((name) => name !== undefined);
  return {
    secureContext: settings.secureContext(),
    servername: address && [address.host, ...names].find((name) => isIP(name) === 0),
    checkServerIdentity: (host, certificate) => {
      const errors = [address?.host ?? host, ...names].map((name) => checkServerIdentity(name, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
}

/** A host name is looked up anew each time, so a node follows a failover that moves the name. */
export function dial(
  address: AnnouncedAddress,
  settings: RedisSettings,
  isTls = settings.target.isTls,
): Socket {
  const { host, port } = address;
  const socket = isTls
    ? connectTls({ host, port, ...tlsOptionsFor(settings, address) })
    : connect({ host, port });
  return socket.setNoDelay();
}

/** Turns an error of TLS into one that says what to do. */
export function explainSocketError(error: Error, socket: Socket): Error {
  // Node aborts the TLS handshake if it does not trust the certificate, and sets `authorizationError`.
  if ((socket as { authorizationError?: unknown }).authorizationError)
    return new FatalRedisError(`${error.message}; see --engine-ca`);
  const alert = CERTIFICATE_ALERT.exec(error.message)?.[1];
  return alert === undefined
    ? error
    : new FatalRedisError(
        `it wants a client certificate that it trusts (${alert}); see --engine-cert and --engine-key`,
      );
}

/** For a server that has sent nothing at all, which is how it shows that only one side uses TLS. */
export function withTlsHint(cause: Error, isTls: boolean): Error {
  if (cause instanceof FatalRedisError) return cause;
  return new Error(`${cause.message}; it may ${isTls ? 'not use' : 'use'} TLS`);
}

/** Returns why a server does not answer a PING, or undefined if it does. */
export async function whyNoAnswer(
  address: AnnouncedAddress,
  settings: RedisSettings,
  isTls: boolean,
  timeoutMs: number,
): Promise<Error | undefined> {
  const socket = dial(address, settings, isTls).on('error', () => {});
  let isConnected = false;
  socket.once('connect', () => (isConnected = true)).write('PING\r\n');
  socket.once('end', () => socket.destroy(new Error('it closed the connection')));
  try {
    await once(socket, 'data', { signal: AbortSignal.timeout(timeoutMs) });
    return undefined;
  } catch (error) {
    const isSilent = (error as Error).name === 'AbortError';
    const cause = isSilent ? new Error('it does not answer') : explainSocketError(error as Error, socket);
    return isConnected ? withTlsHint(cause, isTls) : cause;
  } finally {
    socket.destroy();
  }
}
