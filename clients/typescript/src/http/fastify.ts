import type { Eventually } from '../limit/backend.js';
import type { HeaderAccess } from './headers.js';
import { NodeRequest, type RawRequest, type RawResponse, reportResponse, truthy } from './node.js';
import type { LimitOptions, ScopeShape } from './options.js';
import { pathsOf } from './paths.js';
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
