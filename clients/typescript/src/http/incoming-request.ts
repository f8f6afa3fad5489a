import type { PathSegments } from './paths.js';

/** A request, in a form that does not depend on the framework. */
export interface IncomingRequest<Request> {
  /** What the user's functions receive. */
  readonly request: Request;
  /** In upper case. */
  readonly method: string;
  /** The paths that the framework may route the request by. There is nearly always just one. */
  readonly paths: readonly string[];
  /** What an outer app seems to have cut off the front of the path. */
  readonly mountPath?: PathSegments | undefined;
  /** The socket's remote address. */
  readonly peer: string | undefined;
  header(lowerCaseName: string): string | undefined;
}

export function isPreflight(incoming: IncomingRequest<unknown>): boolean {
  return (
    incoming.method === 'OPTIONS' &&
    incoming.header('origin') !== undefined &&
    incoming.header('access-control-request-method') !== undefined
  );
}
