import { readFile } from 'node:fs/promises';
import type { IncomingMessage } from 'node:http';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Engine } from '../../engine/engine.js';
import type { Caller } from '../../engine/session.js';
import { type EngineCall, engineCallFor } from '../../monitor/call-engine.js';
import type { Monitor } from '../../monitor/monitor.js';
import { actOnBreaker, actOnLimit } from './actions.js';
import { browseEntries, browseScopes } from './browse.js';
import { Metrics } from './metrics.js';
import { overviewFor } from './overview.js';
import { HttpError, type HttpResponse, json, plainText } from './response.js';

interface HttpRoute {
  readonly method: 'GET' | 'POST';
  /**
   * A `health` route is open to all, a `page` is a static file, and a `data` route needs the engine to be
   * open.
   */
  readonly kind: 'health' | 'page' | 'data';
  handle(
    params: URLSearchParams,
    caller: Caller,
    request: IncomingMessage,
  ): HttpResponse | Promise<HttpResponse>;
}

/** This fits a scope and a key of the greatest length, in base64. */
const MAX_BODY_BYTES = 256 * 1024;

function file(name: string, type: string): HttpRoute {
  const handle = async (): Promise<HttpResponse> => {
    const root = dirname(createRequire(import.meta.url).resolve('sider-server/package.json'));
    return { type: `${type}; charset=utf-8`, body: await readFile(join(root, 'dist/dashboard', name)) };
  };
  return { method: 'GET', kind: 'page', handle };
}

/**
 * Requiring JSON stops cross-site requests: a form cannot send it, and another site's script needs a CORS
 * preflight.
 */
async function bodyOf(request: IncomingMessage): Promise<Record<string, unknown>> {
  if (request.headers['content-type']?.split(';')[0] !== 'application/json')
    throw new HttpError(415, 'the body must be application/json');
  if (!(Number(request.headers['content-length']) <= MAX_BODY_BYTES))
    throw new HttpError(413, `the body must have a length, of at most ${MAX_BODY_BYTES} bytes`);
  try {
    return { ...(JSON.parse(Buffer.concat(await request.toArray()).toString()) as object) };
  } catch {
    throw new HttpError(400, 'the body is not JSON');
  }
}

export function createRoutes(engine: Engine, monitor: Monitor): ReadonlyMap<string, HttpRoute> {
  let metrics: Promise<Metrics> | undefined;
  const data = (handle: HttpRoute['handle']): HttpRoute => ({ method: 'GET', kind: 'data', handle });

  function readiness(): HttpResponse {
    if (!monitor.isStarted)
      throw new HttpError(503, 'not ready: the data is loading, or the server is stopping');
    if (engine.info().ready === 0)
      throw new HttpError(503, `not ready: ${engine.problem ?? 'the data is loading'}`);
    return plainText('ready');
  }

  async function scrape(_: URLSearchParams, { user }: Caller): Promise<HttpResponse> {
    const [loaded] = await Promise.all([
      (metrics ??= Metrics.load(engine, monitor)),
      monitor.refreshForReader(),
    ]);
    return { type: loaded.contentType, body: await loaded.textFor(user) };
  }

  async function overview(_: URLSearchParams, caller: Caller): Promise<HttpResponse> {
    await monitor.refreshForDashboard();
    return json(await overviewFor(caller, engine, monitor));
  }

  const browse = (list: (call: EngineCall, params: URLSearchParams) => Promise<unknown>): HttpRoute =>
    data((params, caller) => list(engineCallFor(engine, caller), params).then(json));

  /** Replies with the overview, which then shows the action's effect. */
  const action = (act: typeof actOnBreaker): HttpRoute => ({
    method: 'POST',
    kind: 'data',
    async handle(_, caller, request) {
      await act(await bodyOf(request), engineCallFor(engine, caller), monitor);
      return json(await overviewFor(caller, engine, monitor));
    },
  });

  return new Map<string, HttpRoute>([
    ['/healthz', { method: 'GET', kind: 'health', handle: () => plainText('ok') }],
    ['/readyz', { method: 'GET', kind: 'health', handle: readiness }],
    ['/metrics', data(scrape)],
    ['/', file('index.html', 'text/html')],
    ['/app.js', file('app.js', 'text/javascript')],
    ['/app.css', file('app.css', 'text/css')],
    ['/icon.svg', file('icon.svg', 'image/svg+xml')],
    ['/api/overview', data(overview)],
    ['/api/scopes', browse(browseScopes)],
    ['/api/entries', browse(browseEntries)],
    ['/api/breaker', action(actOnBreaker)],
    ['/api/limit', action(actOnLimit)],
  ]);
}
