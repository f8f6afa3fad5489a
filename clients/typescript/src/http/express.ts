import type { IncomingMessage, ServerResponse } from 'node:http';
import type { HeaderAccess } from './headers.js';
import { NodeRequest, reportResponse } from './node.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathsOf } from './paths.js';
import { RequestLimiter } from './request-limiter.js';

const NODE_HEADERS: HeaderAccess<ServerResponse> = {
  get: (response, name) => response.getHeader(name),
  set: (response, name, value) => response.setHeader(name.usual, value),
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
      // Express treats a falsy error as success.
      next(error || new Error(`a rule threw ${String(error)}`));
      return false;
    });
    if (isAdmitted) next?.();
    return isAdmitted;
  };
}
