import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { createAdaptorServer } from '@hono/node-server';
import express5 from 'express';
import express4 from 'express4';
import Fastify5 from 'fastify';
import Fastify4 from 'fastify4';
import { Hono as Hono4 } from 'hono';
import { Hono as Hono3 } from 'hono3';
import { onTestFinished } from 'vitest';
import {
  limitExpress,
  limitFastify,
  limitFetch,
  limitHono,
} from '../../clients/typescript/src/http/index.js';
import { sandbox } from './sandbox.js';

export const EXPRESS = { 'Express 4': express4, 'Express 5': express5 };
export const FASTIFY = { 'Fastify 4': Fastify4, 'Fastify 5': Fastify5 };
export const HONO = { 'Hono 3': Hono3, 'Hono 4': Hono4 };

export const ROUTES = ['/login', '/users/:id', '/users/:id/café', '/other'];
const routeOf = (url) =>
  (URL.canParse(url, 'http://h') && ROUTES.find((route) => route === new URL(url, 'http://h').pathname)) ||
  '';

export const serverOf = (fetch) => createAdaptorServer({ fetch, overrideGlobalObjects: false });

const onExpress = (express) => (shop, layers, statusOf) => {
  const app = express().use(layers.map((options) => limitExpress(shop, options)));
  for (const route of ROUTES)
    app.get(encodeURI(route), async (incoming, response) =>
      response.status(await statusOf(incoming)).send(route),
    );
  return createServer(
    app.use((error, _, response, next) => (response.headersSent ? next() : response.sendStatus(500))),
  );
};

const onFastify = (Fastify, isLax) => async (shop, layers, statusOf) => {
  const routerOptions = {
    caseSensitive: false,
    ignoreTrailingSlash: isLax,
    ignoreDuplicateSlashes: isLax,
    useSemicolonDelimiter: true,
  };
  const app = Fastify(Fastify === Fastify4 ? routerOptions : { routerOptions });
  for (const options of layers) app.addHook('onRequest', limitFastify(shop, options));
  for (const route of ROUTES)
    app.get(route, async (incoming, reply) => (reply.code(await statusOf(incoming)), route));
  await app.ready();
  return app.server;
};

const onHono = (Hono) => (shop, layers, statusOf) => {
  const app = new Hono({ strict: false }).onError((_, context) => context.text('', 500));
  for (const options of layers) app.use('*', limitHono(shop, options));
  for (const route of ROUTES) app.get(route, async (context) => context.text(route, await statusOf(context)));
  return serverOf(app.fetch);
};

const forEachVersion = (versions, make) =>
  Object.fromEntries(Object.entries(versions).map(([name, library]) => [name, make(library)]));

/**
 * Each function returns an HTTP server with a middleware for each of `layers`. Its routes answer with their own pattern,
 * and with the status that `statusOf` gives for the framework's request.
 */
export const FRAMEWORKS = {
  ...forEachVersion(EXPRESS, onExpress),
  ...forEachVersion(FASTIFY, (Fastify) => onFastify(Fastify, false)),
  'Fastify 4, lax': onFastify(Fastify4, true),
  'Fastify 5, lax': onFastify(Fastify5, true),
  ...forEachVersion(HONO, onHono),
  'node:http'(shop, layers, statusOf) {
    const middlewares = layers.map((options) => limitExpress(shop, options));
    async function handle(incoming, response) {
      for (const admit of middlewares) if (!(await admit(incoming, response))) return;
      response.writeHead(await statusOf(incoming)).end(routeOf(incoming.url));
    }
    return createServer((incoming, response) =>
      handle(incoming, response).catch(() => response.writeHead(500).end()),
    );
  },
  fetch(shop, layers, statusOf) {
    const handler = async (incoming) =>
      new Response(routeOf(incoming.url), { status: await statusOf(incoming) });
    return serverOf(layers.reduceRight((inner, options) => limitFetch(shop, options, inner), handler));
  },
};

/** Returns a function that sends a request with its target exactly as written. */
export async function listening(server) {
  // Fastify drops a connection, without saying so, after a target that it cannot parse. So none is used twice.
  const agent = false;
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return async (path, headers = {}, method = 'GET') => {
    const [response] = await once(
      request({ host: '127.0.0.1', port: server.address().port, path, headers, method, agent }).end(),
      'response',
    );
    return {
      status: response.statusCode,
      headers: response.headers,
      body: (await response.toArray()).join(''),
    };
  };
}

/** `options` may be a list, for several middlewares. */
export async function site(framework, options, { statusOf = () => 200, ...serverOptions } = {}) {
  const box = await sandbox(serverOptions);
  const httpServer = await FRAMEWORKS[framework](box.shop, [options].flat(), statusOf);
  const get = await listening(httpServer);
  const statuses = async (...requests) => {
    const all = [];
    for (const args of requests) all.push((await get(...[args].flat())).status);
    return all;
  };
  return { ...box, httpServer, get, statuses };
}

export const perMinute = (limit) => ({ limit, per: '1m' });
export const from = (address) => ['/login', { 'x-forwarded-for': address }];
