// Middleware for the frameworks that are built on node:http. Their types are declared structurally, so that
// none of them has to be installed.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Eventually } from '../limit/backend.js';
import { UNIX } from './client-addresses.js';
import type { HeaderAccess } from './headers.js';
import type { IncomingRequest } from './incoming-request.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathsOf } from './paths.js';
import { type RequestDecision, RequestLimiter } from './request-limiter.js';

export function peerOf({ socket }: Pick<IncomingMessage, 'socket'>): string | undefined {
  // A TCP socket whose peer has disconnected has no remote address either, but it keeps its local port until
  // it is destroyed.
  return socket.remoteAddress ?? (!socket.destroyed && socket.localPort === undefined ? UNIX : undefined);
}

interface RawRequest {
  readonly headers: IncomingMessage['headers'];
  readonly method?: string | undefined;
  readonly url?: string | undefined;
  readonly socket: IncomingMessage['socket'];
}

interface RawResponse {
  readonly statusCode: number;
  once(event: 'finish', listener: () => void): unknown;
}

/** It works the paths out only if a rule asks for them. */
class NodeRequest<Request> implements IncomingRequest<Request> {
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

/** A response that its caller hangs up on never finishes, so its request stays charged. */
function reportResponse(response: RawResponse | undefined, { onResponse }: RequestDecision): void {
  if (onResponse !== undefined) response?.once('finish', () => onResponse(response.statusCode));
}

/** Both frameworks treat a falsy error as success. */
function truthy(error: unknown): Error {
  return (error as Error | undefined) || new Error(`a rule threw ${String(error)}`);
}

const NODE_HEADERS: HeaderAccess<ServerResponse> = {
  get: (response, name) => response.getHeader(name),
  set: (response, name, value) => response.setHeader(name, value),
};

function expressPaths({
  baseUrl = '',
  url = '/',
}: IncomingMessage & { baseUrl?: string | undefined }): string[] {
  return pathsOf(url).map((path) => baseUrl + path);
}

/**
 * Creates rate-limiting middleware for Express. With plain `node:http`, call it without `next` and await it.
 * It returns false if a response has been sent, in which case your handler should stop.
 *
 * @example
 * app.use(limitExpress(shop, { rules: [{ path: '/api/*', quota: { limit: 100, per: '1m' } }] }));
 */
export function limitExpress<Request extends IncomingMessage = IncomingMessage>(
  scope: ScopeShape,
  options: LimitOptions<Request>,
): (request: Request, response: ServerResponse, next?: (error?: unknown) => void) => Promise<boolean> {
  const limiter = new RequestLimiter(scope, options);

  async function admit(request: Request, response: ServerResponse): Promise<boolean> {
    const decision = await limiter.decide(new NodeRequest(request, request, expressPaths));
    // Something else, such as a timeout handler, has sent a response in the meantime.
    if (response.headersSent) return false;
    limiter.setHeaders(response, NODE_HEADERS, decision);
    reportResponse(response, decision);
    const { refusal } = decision;
    if (refusal !== undefined) response.writeHead(refusal.status).end(refusal.body);
    return refusal === undefined;
  }

  return async (request, response, next) => {
    const isAdmitted = await admit(request, response).catch((error: unknown) => {
      if (next === undefined) throw error;
      next(truthy(error));
      return false;
    });
    if (isAdmitted) next?.();
    return isAdmitted;
  };
}

export interface FastifyRequestShape {
  readonly raw: RawRequest;
  readonly routeOptions: { readonly url?: string | undefined };
}

export interface FastifyReplyShape {
  readonly raw?: RawResponse | undefined;
  readonly sent?: boolean | undefined;
  header(name: string, value: string): unknown;
  getHeader?(name: string): unknown;
  code(status: number): { send(body: string): unknown };
  hijack?(): unknown;
}

const FASTIFY_HEADERS: HeaderAccess<FastifyReplyShape> = {
  get: (reply, name) => reply.getHeader?.(name),
  set: (reply, name, value, lowerCaseName) => reply.header(lowerCaseName ?? name, value),
};

function fastifyPaths(request: FastifyRequestShape): string[] {
  // Fastify routes /users/ to /users/:id, with an empty id.
  const hasEmptyParameter = (path: string): boolean =>
    path.endsWith('/') && /\/:\w+$/.test(request.routeOptions.url ?? '');
  const paths = pathsOf(request.raw.url ?? '/');
  return paths.some(hasEmptyParameter) ? [...paths, ...paths.map((path) => `${path}/`)] : paths;
}

/**
 * Creates a rate-limiting hook for Fastify. Add it as `onRequest`, or as `preHandler` if a rule needs the
 * request's body or user.
 *
 * @example
 * app.addHook('onRequest', limitFastify(shop, { rules: [{ quota: { limit: 100, per: '1m' } }] }));
 */
export function limitFastify<Request extends FastifyRequestShape = FastifyRequestShape>(
  scope: ScopeShape,
  options: LimitOptions<Request>,
): (request: Request, reply: FastifyReplyShape) => Promise<unknown> {
  const limiter = new RequestLimiter(scope, options);
  const decide = (request: Request): Eventually<RequestDecision> =>
    limiter.decide(new NodeRequest(request, request.raw, fastifyPaths));

  /** Returns the reply if it has sent a refusal. */
  function apply(reply: FastifyReplyShape, decision: RequestDecision): unknown {
    limiter.setHeaders(reply, FASTIFY_HEADERS, decision);
    reportResponse(reply.raw, decision);
    return decision.refusal && reply.code(decision.refusal.status).send(decision.refusal.body);
  }

  function proceed(reply: FastifyReplyShape, decision: RequestDecision, done: (error?: Error) => void): void {
    try {
      apply(reply, decision);
    } catch (error) {
      return done(truthy(error));
    }
    if (decision.refusal === undefined) done();
  }

  /** For an async hook of the user's own that calls this one. */
  async function run(request: Request, reply: FastifyReplyShape): Promise<unknown> {
    const decision = await decide(request);
    const result = await apply(reply, decision);
    if (decision.refusal !== undefined && reply.sent === false) reply.hijack?.();
    return result;
  }

  // Fastify goes on to the handler after an async hook unless the response has been written, which a refusal has not
  // if its caller hangs up during an async onSend hook. So this is a callback hook that never calls `done` for one.
  const hook = (
    request: Request,
    reply: FastifyReplyShape,
    done?: (error?: Error) => void,
  ): Promise<unknown> | undefined => {
    if (done === undefined) return run(request, reply);
    let decided: Eventually<RequestDecision>;
    try {
      decided = decide(request);
    } catch (error) {
      return void done(truthy(error));
    }
    if (decided instanceof Promise)
      decided.then(
        (decision) => proceed(reply, decision, done),
        (error) => done(truthy(error)),
      );
    else proceed(reply, decided, done);
    return undefined;
  };
  return hook as (request: Request, reply: FastifyReplyShape) => Promise<unknown>;
}
