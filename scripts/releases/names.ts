// Lists the names that a running build offers to programs and scripts, one to a line. It asks the build itself, so the
// same code lists a release and today's product.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { SiderServer } from '../../server/index.js';
import { type Checkout, importFrom, inTempDir } from './checkout.js';
import { errorIn, RespClient } from './resp-client.js';

const ENTRIES = ['sider-client', 'sider-client/http', 'sider-server/client', 'sider-server/client/http'];

/** A module that, loaded first, prints each variable of Sider's that the process reads. */
const TRACE_VARIABLES = `data:text/javascript,${encodeURIComponent(`process.env = new Proxy(process.env, {
  get(env, name) {
    if (String(name).startsWith('SIDER_')) process._rawDebug('reads ' + name);
    return env[name];
  },
})`)}`;

const matches = (text: string, pattern: RegExp): string[] =>
  [...text.matchAll(pattern)].map((match) => match[1]!);

/** Returns all that the command prints, whatever its exit code. */
function runSider({ dir }: Checkout, url: string, args: string[]): Promise<string> {
  const env = { PATH: process.env.PATH, SIDER_URL: url };
  const words = ['--import', TRACE_VARIABLES, join(dir, 'bin/sider'), ...args];
  return new Promise((resolve) =>
    execFile(process.execPath, words, { env, timeout: 60_000 }, (_, stdout, stderr) =>
      resolve(stdout + stderr),
    ),
  );
}

function builtCode({ dir }: Checkout): string {
  const files = readdirSync(join(dir, 'dist')).filter((name) => name.endsWith('.js'));
  return files.map((name) => readFileSync(join(dir, 'dist', name), 'utf8')).join('\n');
}

async function exportedValues({ dir }: Checkout): Promise<string[]> {
  const require = createRequire(join(dir, 'package.json'));
  const modules = [
    ['sider-server', await importFrom<object>(dir, 'dist/index.js')] as const,
    ...ENTRIES.map((entry) => [entry, require(entry) as object] as const),
    ...['index', 'http'].map(
      (file) => [`commonjs/${file}`, require(`./clients/typescript/dist/cjs/${file}.js`) as object] as const,
    ),
  ];
  return modules.flatMap(([entry, module]) => Object.keys(module).map((name) => `export ${entry} ${name}`));
}

async function commandLine(checkout: Checkout, server: SiderServer): Promise<string[]> {
  const sider = (args: string[], url = server.url): Promise<string> => runSider(checkout, url, args);
  const flagsIn = (help: string): string[] => matches(help, /(?<![\w-])(--[a-z][\w-]*|-[a-z](?=,))/g);
  const variablesIn = (output: string): string[] => matches(output, /^reads (\w+)$/gm);
  const help = await sider(['--help']);
  const subcommands = matches(help, /^ {2}sider ([a-z][\w-]*(?: [a-z][\w-]*)?)(?= [ <[]|$)/gm);
  const names = [
    ...subcommands.map((name) => `subcommand ${name}`),
    ...flagsIn(help).map((flag) => `flag ${flag}`),
  ];
  // The other subcommands are commands of the server, and have only the common flags.
  for (const name of ['serve', 'lock', 'batch', 'backup', 'restore', 'health', 'check'])
    names.push(...flagsIn(await sider([name, '--help'])).map((flag) => `flag ${name} ${flag}`));

  // Both fail once they have read their settings: the directory is a file, and the server does not speak TLS.
  const serve = await sider(['serve', '--dir', join(checkout.dir, 'package.json'), '--port', '0']);
  const ping = await sider(['ping', '--timeout', '1ms'], server.url.replace(':', 's:'));
  const lock = await sider(['lock', 'shop', 'lock', '--', 'env']);
  return [
    ...names,
    ...variablesIn(serve).map((name) => `variable serve ${name}`),
    ...variablesIn(ping + lock).map((name) => `variable client ${name}`),
    ...matches(lock, /^(?!SIDER_URL)(SIDER_\w+)=/gm).map((name) => `variable lock ${name}`),
    // The prompt needs a terminal, so its variables are looked for in the code.
    ...matches(builtCode(checkout), /\benv\.(SIDER_\w+)/g).map((name) => `variable ${name}`),
  ];
}

async function commands(checkout: Checkout, server: SiderServer): Promise<string[]> {
  const client = new RespClient(server.respPort!);
  const names = ((await client.ask('command list')) as string[]).map((name) => `resp ${name}`);
  for (const { name, type, fields } of checkout.commands.values()) {
    const dotted = name.replace(' ', '.');
    if (!errorIn(await client.ask([dotted]))?.includes('unknown command')) names.push(`resp ${dotted}`);
    names.push(`frame ${type}`, ...fields.map(({ kind }, slot) => `frame ${type} field ${slot} ${kind}`));
  }
  client.close();
  return names;
}

/** Nothing lists the routes, so each path that the code spells is tried. */
async function routes(checkout: Checkout, server: SiderServer): Promise<string[]> {
  const names: string[] = [];
  for (const path of new Set(matches(builtCode(checkout), /"(\/(?:\w[\w./-]*)?)"/g))) {
    for (const method of ['GET', 'HEAD', 'POST']) {
      const response = await fetch(new URL(path, server.httpUrl), { method });
      await response.arrayBuffer();
      const type = response.headers.get('content-type')?.split(';')[0];
      if (![404, 405].includes(response.status))
        names.push(`route ${method} ${path} ${response.status} ${type}`);
    }
  }
  return names;
}

async function metrics(checkout: Checkout, server: SiderServer, engine: string): Promise<string[]> {
  const scrape = async (): Promise<string> => (await fetch(`${server.httpUrl}metrics`)).text();
  const client = checkout.createClient(server.url, { timeout: '50s' });
  await client.send('breaker open', 'shop', 'payments');
  await client.send('limit take', 'shop', 'api:ada', '5/1h');
  await client.close();
  const text = await scrape();
  const labels = [...text.matchAll(/^(\w+)\{(.*)\}/gm)].flatMap(([, name, list]) =>
    [...list!.matchAll(/(\w+)="(.*?)"/g)].map(
      ([, label, value]) =>
        `${name} label ${label}${['state', 'result'].includes(label!) ? `=${value}` : ''}`,
    ),
  );
  return [...matches(text, /^# TYPE (.*)$/gm), ...labels].map((name) => `metric ${engine} ${name}`);
}

async function withServer(
  { startServer }: Checkout,
  options: Parameters<typeof startServer>[0],
  list: (server: SiderServer) => Promise<string[]>,
): Promise<string[]> {
  const server = await startServer({ port: 0, logLevel: 'silent', ...options });
  return list(server).finally(() => server.close());
}

/** `engine` is the URL of a Redis, for the metrics of a node. */
export async function namesOf(checkout: Checkout, engine: string): Promise<string[]> {
  const names = [
    ...(await exportedValues(checkout)),
    ...(await withServer(checkout, { engine }, (server) => metrics(checkout, server, 'node'))),
    ...(await inTempDir((dir) =>
      withServer(checkout, { dir }, async (server) => [
        ...(await metrics(checkout, server, 'embedded')),
        ...(await routes(checkout, server)),
        ...(await commands(checkout, server)),
        ...(await commandLine(checkout, server)),
      ]),
    )),
  ];
  return [...new Set(names)].sort();
}
