import { isPending } from '../transport/is-pending.js';
import type { HeaderAccess } from './headers.js';
import { NodeRequest, type RawRequest, type RawResponse, reportResponse } from './node.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathsOf } from './paths.js';
import type { RefusalResponse } from './refusal.js';
import { type RequestDecision, RequestLimiter } from './request-limiter.js';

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
  set: (reply, name, value) => reply.header(name.lowerCase, value),
};

const ADMITTED = Promise.resolve();

async function refuse(reply: FastifyReplyShape, { status, body }: RefusalResponse): Promise<unknown> {
  const result: unknown = await reply.code(status).send(body);
  // Fastify goes on to the handler unless the response has been written, which it has not if the caller has hung up
  // during an async onSend hook.
  if (reply.sent === false) reply.hijack?.();
  return result;
}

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

  function apply(reply: FastifyReplyShape, decision: RequestDecision): Promise<unknown> {
    limiter.setHeaders(reply, FASTIFY_HEADERS, decision);
    reportResponse(reply.raw, decision);
    return decision.refusal === undefined ? ADMITTED : refuse(reply, decision.refusal);
  }

  // It takes no `done` callback, because an async wrapper that passes one on would not wait for the decision.
  return (request, reply) => {
    try {
      const decided = limiter.decide(new NodeRequest(request, request.raw, fastifyPaths));
      return isPending(decided) ? decided.then((decision) => apply(reply, decision)) : apply(reply, decided);
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
