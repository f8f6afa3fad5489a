import { isatty } from 'node:tty';

const CHECK_MS = 1000;
/** A SIGHUP that comes this many checks after the terminal has closed was sent by someone, to a server that was disowned. */
const MAX_CHECKS_SINCE = 2;

/** Returns a function that tells whether the process's terminal has just closed, which also sends SIGHUP. */
export function watchTerminal(): () => boolean {
  const descriptors = [0, 1, 2].filter(isatty);
  const isClosed = (): boolean => !descriptors.every(isatty);
  let checksSince = 0;
  if (descriptors.length > 0) setInterval(() => (checksSince += Number(isClosed())), CHECK_MS).unref();
  return () => isClosed() && checksSince <= MAX_CHECKS_SINCE;
}
