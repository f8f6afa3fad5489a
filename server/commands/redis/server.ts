import type { Command } from '../../../protocol/commands/declaration.js';
import { optionAt, slotsFrom, unknownSubcommand } from '../../../protocol/redis/args.js';
import { RedisError, wrongArity } from '../../../protocol/redis/errors.js';
import { matchesGlob, patternAt } from '../../../protocol/redis/glob.js';
import { REDIS_COMMANDS, REDIS_VERSION, redisCommandNamed } from '../../../protocol/redis/table.js';
import { type Item, MapItem, SimpleString } from '../../../protocol/wire/items.js';
import { type Request, SCOPE_SLOT } from '../../../protocol/wire/request.js';
import type { ServerInfo } from '../../engine/server-info.js';
import { type Session, userOf } from '../../engine/session.js';
import { type Context, redisHandlers } from '../handler.js';

const PONG = new SimpleString('PONG');

function ping(request: Request, session: Session): void {
  if (request.fieldCount > 2) throw wrongArity('ping');
  if (request.has(1)) echo(request, session);
  else session.item(request.id, PONG);
}

function echo(request: Request, session: Session): void {
  session.bytes(request.id, request.bytes, request.start(1), request.end(1));
}

function evictionPolicy({ eviction }: ServerInfo): string {
  return eviction === 'lru' ? 'allkeys-lru' : 'noeviction';
}

function sectionsOf(info: ServerInfo): Record<string, Record<string, string | number>> {
  return {
    Server: {
      redis_version: REDIS_VERSION,
      redis_mode: 'standalone',
      sider_version: info.version,
      sider_engine: info.engine,
      uptime_in_seconds: Math.floor(info.uptimeMs / 1000),
    },
    Clients: {
      connected_clients: info.clients,
      maxclients: info.maxClients,
      blocked_clients: info.blockedClients,
    },
    Memory: {
      used_memory: info.usedMemory,
      used_memory_rss: info.residentMemory,
      maxmemory: info.maxMemory,
      maxmemory_policy: evictionPolicy(info),
    },
    Persistence: {
      loading: 0,
      aof_enabled: Number(info.journal !== 'off'),
      aof_last_write_status: info.journal === 'failing' ? 'err' : 'ok',
    },
    Stats: {
      total_connections_received: info.acceptedClients,
      total_commands_processed: info.requests,
      rejected_connections: info.refusedClients,
      sider_entries: info.entries,
    },
    Replication: { role: 'master', connected_slaves: 0 },
    Cluster: { cluster_enabled: 0 },
  };
}

function info(request: Request, session: Session, context: Context): void {
  const asked = slotsFrom(request, 1).map((slot) => optionAt(request, slot));
  const isAll = asked.length === 0 || asked.some((name) => ['all', 'default', 'everything'].includes(name));
  const database = `db${/^\d{1,9}$/.exec(request.range(SCOPE_SLOT).toString())?.[0] ?? 0}`;
  const keys = userOf(session).mayRead(request.range(SCOPE_SLOT))
    ? context.keyspace.scanner.sizeOf(request)
    : 0;
  const sections = Object.entries({
    ...sectionsOf(context.info()),
    Keyspace: keys > 0 ? { [database]: `keys=${keys},expires=0,avg_ttl=0` } : {},
  })
    .filter(([name]) => isAll || asked.includes(name.toLowerCase()))
    .map(([name, fields]) =>
      [`# ${name}`, ...Object.entries(fields).map((field) => field.join(':')), ''].join('\r\n'),
    );
  session.item(request.id, sections.join('\r\n'));
}

function config(request: Request, session: Session, context: Context): void {
  const verb = optionAt(request, 1);
  if (['set', 'rewrite', 'resetstat'].includes(verb)) {
    throw new RedisError(
      'UNSUPPORTED',
      `ERR Sider does not support CONFIG ${verb.toUpperCase()}; it is set up by the flags of sider serve`,
    );
  }
  if (verb !== 'get') throw unknownSubcommand(request, 'GET');
  if (!request.has(2)) throw wrongArity('config|get');
  const info = context.info();
  const values = {
    appendonly: info.journal === 'off' ? 'no' : 'yes',
    save: '',
    databases: '16',
    maxclients: `${info.maxClients}`,
    maxmemory: `${info.maxMemory}`,
    'maxmemory-policy': evictionPolicy(info),
    'notify-keyspace-events': '',
    'proto-max-bulk-len': `${context.sizeBounds.maxValueSize}`,
  };
  const patterns = slotsFrom(request, 2).map((slot) =>
    Buffer.from(patternAt(request, slot).toString().toLowerCase()),
  );
  const isAsked = ([name]: [string, string]): boolean =>
    patterns.some((pattern) => matchesGlob(pattern, Buffer.from(name)));
  session.item(request.id, new MapItem(Object.entries(values).filter(isAsked)));
}

function describe(command: Command | undefined): Item {
  if (command === undefined) return null;
  const { arity, firstKey, lastKey, keyStep, blocks } = command.redis!;
  const flags = [
    command.writes && 'write',
    !command.writes && firstKey > 0 && 'readonly',
    blocks && 'blocking',
  ];
  const statuses = flags.flatMap((flag) => (flag ? [new SimpleString(flag)] : []));
  return [command.name, arity, statuses, firstKey, lastKey, firstKey && keyStep, [], [], [], []];
}

/** Built once, because a transaction that repeats COMMAND would make garbage faster than a small heap can collect it. */
let allDescriptions: Item[] | undefined;

function command(request: Request, session: Session): void {
  const verb = request.has(1) ? optionAt(request, 1) : 'info';
  const named = slotsFrom(request, 2).map((slot) => redisCommandNamed(optionAt(request, slot)));
  if (verb === 'info')
    session.item(
      request.id,
      named.length > 0 ? named.map(describe) : (allDescriptions ??= REDIS_COMMANDS.map(describe)),
    );
  else if (verb === 'count') session.integer(request.id, REDIS_COMMANDS.length);
  else if (verb === 'list')
    session.item(
      request.id,
      REDIS_COMMANDS.map(({ name }) => name),
    );
  else if (verb === 'docs') session.item(request.id, new MapItem([]));
  else throw unknownSubcommand(request, 'COUNT, DOCS, INFO and LIST');
}

function time(request: Request, session: Session, context: Context): void {
  const wallMs = context.wallNow();
  session.item(request.id, [`${Math.floor(wallMs / 1000)}`, `${(wallMs % 1000) * 1000}`]);
}

export const serverHandlers = redisHandlers({
  ping,
  echo,
  info,
  config,
  command,
  time,
});
