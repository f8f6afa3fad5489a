// Middleware for the frameworks that are built on node:http. Their types are declared structurally, so that
// none of them has to be installed.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { UNIX } from './addresses.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathOf } from './paths.js';
import { type RequestDecision, RequestLimiter } from './request-limiter.js';

export function peerOf({ socket }: Pick<IncomingMessage, 'socket'>): string | undefined {
  // A TCP socket whose peer has disconnected has no remote address either, but it keeps its local port until
  // it is destroyed.
  const isUnix = !socket.destroyed && socket.localPort === undefined;
  return socket.remoteAddress ?? (isUnix ? UNIX : undefined);
}

function decide<Request>(
  limiter: RequestLimiter<Request>,
  request: Request,
  raw: RawRequest,
  paths: string[],
): Promise<RequestDecision> {
  const header = (name: string): string | undefined => raw.headers[name]?.toString();
  return limiter.decide({ request, method: raw.method ?? 'GET', paths, peer: peerOf(raw), header });
}

type RawRequest = Pick<IncomingMessage, 'headers' | 'method' | 'url' | 'socket'>;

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

  async function admit(request: Request & { baseUrl?: string }, response: ServerResponse): Promise<boolean> {
    const path = (request.baseUrl ?? '') + pathOf(request.url ?? '/');
    const { headers, refusal } = await decide(limiter, request, request, [path]);
    // Something else, such as a timeout handler, has sent a response in the meantime.
    if (response.headersSent) return false;
    for (const [name, value] of Object.entries(headers)) {
      if (name.startsWith('RateLimit')) response.appendHeader(name, value);
      else response.setHeader(name, value);
    }
    if (refusal !== undefined) response.writeHead(refusal.status).end(refusal.body);
    return refusal === undefined;
  }

  return async (request, response, next) => {
    const isAdmitted = await admit(request, response).catch((error: unknown) => {
      if (next === undefined) throw error;
      // Express treats a falsy error as success.
      next(error || new Error(`a rule threw ${String(error)}`));
      return false;
    });
    if (isAdmitted) next?.();
    return isAdmitted;
  };
}

export interface FastifyRequestShape {
  readonly raw: RawRequest;
  readonly routeOptions: { readonly url?: string };
}

export interface FastifyReplyShape {
  header(name: string, value: string): unknown;
  code(status: number): { send(body: string): unknown };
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
  return async (request, reply) => {
    const path = pathOf(request.raw.url ?? '/');
    // Fastify routes /users/ to /users/:id, with an empty id.
    const hasEmptyParameter = path.endsWith('/') && /\/:\w+$/.test(request.routeOptions.url ?? '');
    const { headers, refusal } = await decide(
      limiter,
      request,
      request.raw,
      hasEmptyParameter ? [path, `${path}/`] : [path],
    );
    for (const [name, value] of Object.entries(headers)) reply.header(name, value);
    return refusal && reply.code(refusal.status).send(refusal.body);
  };
}
