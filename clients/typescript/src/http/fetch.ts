// Middleware for handlers that take a Request and return a Response.
import type { IncomingMessage } from 'node:http';
import { badArgument } from '../../../../protocol/errors.js';
import { checkFunction } from '../../../../protocol/options.js';
import { describeValue } from '../../../../protocol/quote.js';
import type { HeaderAccess } from './headers.js';
import { peerOf } from './node.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathOf, type PathSegments, splitPath } from './paths.js';
import { RequestLimiter } from './request-limiter.js';

export interface FetchLimitOptions<Subject, Rest extends unknown[] = []> extends LimitOptions<Subject> {
  /**
   * Returns the socket's remote address, which a `Request` does not have. You do not need it with
   * `@hono/node-server`.
   */
  peer?:
    ((subject: Subject, ...rest: Rest) => string | undefined | PromiseLike<string | undefined>) | undefined;
  /**
   * Where the app is mounted, if an outer app cuts that off each request's path. You do not need it with
   * `@hono/node-server`.
   */
  basePath?: string | undefined;
}

type FetchMiddleware<Subject, Rest> = (
  subject: Subject,
  rest: Rest,
  request: Request,
  env: unknown,
  next: () => Promise<Response>,
) => Promise<Response>;

const FETCH_HEADERS: HeaderAccess<Response> = {
  get: ({ headers }, name) => headers.get(name) ?? undefined,
  set: ({ headers }, name, value) => headers.set(name.usual, value),
};

function checkBasePath(given: unknown): string {
  if (typeof given === 'string' && /^(\/[^/?#*]+)*\/?$/.test(given)) return given.replace(/\/$/, '');
  throw badArgument(`basePath must be like /api, not ${describeValue(given)}`);
}

/** Returns what the request's path has lost since it arrived, as it does inside Hono's `mount`. */
function mountPathOf(path: string, target = path): PathSegments | undefined {
  const arrived = pathOf(target);
  if (arrived === path || !URL.canParse(`http://h${arrived}`)) return undefined;
  const whole = new URL(`http://h${arrived}`).pathname;
  if (path === '/') return splitPath(whole);
  return whole.endsWith(path) ? splitPath(whole.slice(0, -path.length)) : undefined;
}

function createMiddleware<Subject extends object, Rest extends unknown[]>(
  scope: ScopeShape,
  given: FetchLimitOptions<Subject, Rest>,
): FetchMiddleware<Subject, Rest> {
  const { peer: findPeer, basePath, ...options } = given ?? {};
  const limiter = new RequestLimiter(scope, options);
  if (findPeer !== undefined) checkFunction('peer', findPeer);
  const prefix = checkBasePath(basePath ?? '');
  const needsPeer =
    options.rules.some(({ key = 'ip' }) => key === 'ip' || (typeof key === 'function' && key.length > 1)) ||
    options.allow?.some((item) => typeof item === 'string');

  return async (subject, rest, request, env, next) => {
    const incoming = (env as { incoming?: IncomingMessage | undefined } | undefined)?.incoming;
    if (needsPeer && findPeer === undefined && incoming === undefined) {
      throw badArgument(
        "a rule or the allow list needs the client's address, which this server does not give; set the option peer",
      );
    }
    const path = pathOf(request.url);
    const decision = await limiter.decide({
      request: subject,
      method: request.method.toUpperCase(),
      paths: [prefix + path],
      mountPath: basePath === undefined ? mountPathOf(path, incoming?.url) : undefined,
      peer: findPeer ? await findPeer(subject, ...rest) : incoming && peerOf(incoming),
      header: (name) => request.headers.get(name) ?? undefined,
    });
    const { refusal, onResponse } = decision;
    let response: Response | undefined;
    try {
      response = refusal ? new Response(refusal.body, { status: refusal.status }) : await next();
    } finally {
      onResponse?.(response?.status ?? 500);
    }
    try {
      limiter.setHeaders(response, FETCH_HEADERS, decision);
    } catch {
      // The headers of a redirect, or of a fetched response, cannot be changed.
      limiter.setHeaders((response = new Response(response.body, response)), FETCH_HEADERS, decision);
    }
    return response;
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
