// Node keeps two objects on the heap for each request that a client sends ahead of the responses, with no bound.
import type { ServerResponse } from 'node:http';
import type { Socket } from 'node:net';

/** A connection that has more unanswered requests than this is closed. */
const MAX_PIPELINED = 16;
const END_OF_HEADERS = /\n\r?\n/g;

const unanswered = new WeakMap<Socket, number>();

/** Counts a request until it is answered. Returns false, and closes the connection, if it is one too many. */
export function admitRequest(socket: Socket, response: ServerResponse): boolean {
  const count = (unanswered.get(socket) ?? 0) + 1;
  if (count > MAX_PIPELINED) {
    socket.destroy();
    return false;
  }
  unanswered.set(socket, count);
  response.once('close', () => unanswered.set(socket, unanswered.get(socket)! - 1));
  return true;
}

/**
 * One chunk can hold thousands of requests, and Node parses all of it even after the socket is destroyed. So such a
 * chunk is wiped before the parser gets it.
 */
export function dropFloods(socket: Socket): void {
  socket.prependListener('data', (chunk: Buffer) => {
    if ((chunk.toString('latin1').match(END_OF_HEADERS)?.length ?? 0) <= MAX_PIPELINED) return;
    chunk.fill(0);
    socket.destroy();
  });
}
