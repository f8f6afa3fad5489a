// Middleware for handlers that take a Request and return a Response.
import type { IncomingMessage } from 'node:http';
import { badArgument } from '../../../../protocol/errors.js';
import { checkFunction } from '../../../../protocol/options.js';
import { peerOf } from './node.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathOf } from './paths.js';
import { RequestLimiter } from './request-limiter.js';

export interface FetchLimitOptions<Subject, Rest extends unknown[] = []> extends LimitOptions<Subject> {
  /**
   * Returns the socket's remote address, which a `Request` does not have. You do not need it with
   * `@hono/node-server`.
   */
  peer?: (subject: Subject, ...rest: Rest) => string | undefined;
}

type FetchMiddleware<Subject, Rest> = (
  subject: Subject,
  rest: Rest,
  request: Request,
  env: unknown,
  next: () => Promise<Response>,
) => Promise<Response>;

function withHeaders(response: Response, headers: Readonly<Record<string, string>>): Response {
  const set = (target: Response): Response => {
    // An inner limiter may have set headers already. The `RateLimit` lists are appended to, and its other
    // headers are kept.
    const isLimited = target.headers.has('RateLimit');
    for (const [name, value] of Object.entries(headers)) {
      if (name.startsWith('RateLimit')) target.headers.append(name, value);
      else if (!isLimited) target.headers.set(name, value);
    }
    return target;
  };
  try {
    return set(response);
  } catch {
    // The headers of a redirect, or of a fetched response, cannot be changed.
    return set(new Response(response.body, response));
  }
}

function createMiddleware<Subject, Rest extends unknown[]>(
  scope: ScopeShape,
  given: FetchLimitOptions<Subject, Rest>,
): FetchMiddleware<Subject, Rest> {
  const { peer: findPeer, ...options } = given ?? {};
  const limiter = new RequestLimiter(scope, options);
  if (findPeer !== undefined) checkFunction('peer', findPeer);
  const needsPeer =
    options.rules.some(({ key = 'ip' }) => key === 'ip' || (typeof key === 'function' && key.length > 1)) ||
    options.allow?.some((item) => typeof item === 'string');

  return async (subject, rest, request, env, next) => {
    const incoming = (env as { incoming?: IncomingMessage } | undefined)?.incoming;
    if (needsPeer && findPeer === undefined && incoming === undefined) {
      throw badArgument(
        "a rule or the allow list needs the client's address, which this server does not give; set the option peer",
      );
    }
    const { headers, refusal } = await limiter.decide({
      request: subject,
      method: request.method,
      paths: [pathOf(request.url)],
      peer: findPeer ? findPeer(subject, ...rest) : incoming && peerOf(incoming),
      header: (name) => request.headers.get(name) ?? undefined,
    });
    return withHeaders(
      refusal ? new Response(refusal.body, { status: refusal.status }) : await next(),
      headers,
    );
  };
}

/**
 * Wraps a fetch-style handler, so that it is called only for requests that the rules allow.
 *
 * @example
 * serve({ fetch: limitFetch(shop, { rules: [{ quota: { limit: 100, per: '1m' } }] }, handler) });
 */
export function limitFetch<Rest extends unknown[]>(
  scope: ScopeShape,
  options: FetchLimitOptions<Request, Rest>,
  handler: (request: Request, ...rest: Rest) => Response | PromiseLike<Response>,
): (request: Request, ...rest: Rest) => Promise<Response> {
  const middleware = createMiddleware(scope, options);
  checkFunction('the handler', handler);
  return (request, ...rest) =>
    middleware(request, rest, request, rest[0], async () => handler(request, ...rest));
}

export interface HonoContextShape {
  readonly req: { readonly raw: Request };
  readonly env: unknown;
  res: Response;
}

/**
 * Creates rate-limiting middleware for Hono. Functions in the rules receive Hono's context.
 *
 * @example
 * app.use(limitHono(shop, { rules: [{ quota: { limit: 100, per: '1m' } }] }));
 */
export function limitHono<Context extends HonoContextShape = HonoContextShape>(
  scope: ScopeShape,
  options: FetchLimitOptions<Context>,
): (context: Context, next: () => Promise<void>) => Promise<void> {
  const middleware = createMiddleware(scope, options);
  return async (context, next) => {
    const response = await middleware(context, [], context.req.raw, context.env, () =>
      next().then(() => context.res),
    );
    if (response !== context.res) context.res = response;
  };
}
