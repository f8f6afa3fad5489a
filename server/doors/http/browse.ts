// Searches and pages through scopes and entries, for the dashboard.
import type { Command } from '../../../protocol/commands/declaration.js';
import { INSPECT } from '../../../protocol/commands/index.js';
import type { DisplayName, EntryDetail, EntryRow, Listing } from '../../../protocol/dashboard.js';
import type { SiderError } from '../../../protocol/errors.js';
import { textOf } from '../../../protocol/quote.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Reply } from '../../../protocol/wire/replies.js';
import { nextTurn, performanceNow } from '../../../runtime/real-timers.js';
import type { EngineCall } from '../../monitor/call-engine.js';
import { displayName } from '../../monitor/display-name.js';

const PAGE_ROWS = 25;
/**
 * A search raises SCAN's COUNT each time that it finds too few names, up to the first of these. One request
 * searches for at most the second.
 */
const [MAX_SCAN_COUNT, SEARCH_MS] = [10_000, 250];
const PREVIEW_BYTES = 200;
const MAX_QUERY_CHARS = 100;
/** The page sends a scope's id back in a URL, and a longer one would not fit in a request's headers. */
const MAX_SCOPE_ID_BYTES = 12 * 1024;
const LENGTH_COMMANDS: Partial<Record<string, readonly ['queue' | 'hash' | 'stream', Command]>> = {
  list: ['queue', REDIS.llen],
  hash: ['hash', REDIS.hlen],
  stream: ['stream', REDIS.xlen],
};

async function search(
  call: EngineCall,
  command: Command,
  scope: Buffer,
  params: URLSearchParams,
): Promise<Listing<Buffer>> {
  const pattern =
    `*${(params.get('q') ?? '').slice(0, MAX_QUERY_CHARS).replace(/[*?[\]\\]/g, '\\$&')}*`.replace('**', '*');
  const names = new Map<string, Buffer>();
  let cursor = params.get('cursor') ?? '0';
  for (let [count, endMs] = [PAGE_ROWS, performanceNow() + SEARCH_MS]; ; await nextTurn()) {
    const [next, found] = (await call(command, scope, cursor, 'count', count, 'match', pattern)) as [
      Buffer,
      Buffer[],
    ];
    const before = names.size;
    for (const name of found) names.set(name.toString('latin1'), name);
    cursor = next.toString();
    if (cursor === '0' || names.size >= PAGE_ROWS * 0.8 || performanceNow() > endMs) break;
    if (names.size - before < PAGE_ROWS / 4) count = Math.min(count * 3, MAX_SCAN_COUNT);
  }
  return { rows: [...names.values()].sort((a, b) => a.compare(b)), cursor };
}

export async function browseScopes(call: EngineCall, params: URLSearchParams): Promise<Listing<DisplayName>> {
  const { rows, cursor } = await search(call, REDIS.scopes, NO_BYTES, params);
  return { rows: rows.map((name) => displayName(name, MAX_SCOPE_ID_BYTES)), cursor };
}

export async function browseEntries(call: EngineCall, params: URLSearchParams): Promise<Listing<EntryRow>> {
  const scope = Buffer.from(params.get('scope') ?? '', 'base64url');
  const { rows, cursor } = await search(call, REDIS.scan, scope, params);
  return { rows: (await Promise.all(rows.map((key) => rowOf(call, scope, key)))).flat(), cursor };
}

/** Returns no row if the entry has been removed, or has changed type, since it was listed. */
async function rowOf(call: EngineCall, scope: Buffer, key: Buffer): Promise<EntryRow[]> {
  const read = (command: Command, ...args: number[]): Promise<Reply> => call(command, scope, key, ...args);
  try {
    const [type, ttlMs] = (await Promise.all([read(REDIS.type), read(REDIS.pttl)])) as [Buffer, number];
    const detail = await detailOf(String(type), read);
    return detail === undefined ? [] : [{ key: displayName(key), ttlMs: ttlMs < 0 ? null : ttlMs, detail }];
  } catch (error) {
    if ((error as SiderError).code === 'WRONG_TYPE') return [];
    throw error;
  }
}

async function detailOf(
  redisType: string,
  read: (command: Command, ...args: number[]) => Promise<Reply>,
): Promise<EntryDetail | undefined> {
  const [type, length] = LENGTH_COMMANDS[redisType] ?? [];
  if (type !== undefined) return { type, length: (await read(length!)) as number };
  if (redisType === 'string') {
    const [bytes, start] = (await Promise.all([
      read(REDIS.strlen),
      read(REDIS.getrange, 0, PREVIEW_BYTES + 3),
    ])) as [number, Buffer];
    return { type: 'keep', bytes, start: textOf(start, PREVIEW_BYTES) };
  }
  const json = (await read(INSPECT)) as Buffer | null;
  return json === null ? undefined : (JSON.parse(json.toString()) as EntryDetail);
}
