// What the frameworks that are built on node:http have in common. Their types are declared structurally, so that none
// of them has to be installed.
import type { IncomingMessage } from 'node:http';
import { captureContext } from '../transport/async-context.js';
import { UNIX } from './client-addresses.js';
import type { IncomingRequest } from './incoming-request.js';
import type { RequestDecision } from './request-limiter.js';

export function peerOf({ socket }: Pick<IncomingMessage, 'socket'>): string | undefined {
  // A TCP socket whose peer has disconnected has no remote address either, but it keeps its local port until
  // it is destroyed.
  return socket.remoteAddress ?? (!socket.destroyed && socket.localPort === undefined ? UNIX : undefined);
}

export interface RawRequest {
  readonly headers: IncomingMessage['headers'];
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  readonly socket: IncomingMessage['socket'];
}

export interface RawResponse {
  readonly statusCode: number;
  readonly writableEnded: boolean;
  once(event: 'finish', listener: () => void): unknown;
}

/** It works the paths out only if a rule asks for them. */
export class NodeRequest<Request> implements IncomingRequest<Request> {
  readonly request: Request;
  readonly method: string;
  readonly peer: string | undefined;
  readonly #raw: RawRequest;
  readonly #pathsOf: (request: Request) => string[];

  constructor(request: Request, raw: RawRequest, findPaths: (request: Request) => string[]) {
    this.request = request;
    this.method = raw.method?.toUpperCase() ?? 'GET';
    this.peer = peerOf(raw);
    this.#raw = raw;
    this.#pathsOf = findPaths;
  }

  get paths(): string[] {
    return this.#pathsOf(this.request);
  }

  header(name: string): string | undefined {
    return this.#raw.headers[name]?.toString();
  }
}

/** A request whose caller hangs up stays charged. HTTP/2 emits `finish` even then, with the default status. */
export function reportResponse(response: RawResponse | undefined, { onResponse }: RequestDecision): void {
  if (onResponse === undefined) return;
  // The response may be ended from another request's context.
  const context = captureContext();
  response?.once('finish', () => {
    if (response.writableEnded) context.runInAsyncScope(onResponse, undefined, response.statusCode);
  });
}
