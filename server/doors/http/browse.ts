import { setImmediate as turn } from 'node:timers/promises';
import type { Command } from '../../../protocol/commands/declaration.js';
import { INSPECT } from '../../../protocol/commands/index.js';
import type { Detail, EntryRow, Listing, Name } from '../../../protocol/dashboard.js';
import type { SiderError } from '../../../protocol/errors.js';
import { textOf } from '../../../protocol/quote.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Reply } from '../../../protocol/wire/replies.js';
import type { Engine } from '../../engine/engine.js';
import { ask, nameOf } from '../../monitor/operator.js';

const PAGE_ROWS = 25;
/** A search looks at more each time that it finds too few, up to this many at once, and for this long for one request. */
const [LARGEST_STEP, SEARCH_MS] = [10_000, 250];
const START_BYTES = 200;
const MAX_QUERY_CHARS = 100;
const LENGTHS: Partial<Record<string, readonly ['queue' | 'hash' | 'stream', Command]>> = {
  list: ['queue', REDIS.llen],
  hash: ['hash', REDIS.hlen],
  stream: ['stream', REDIS.xlen],
};

async function search(
  engine: Engine,
  command: Command,
  scope: Buffer,
  params: URLSearchParams,
): Promise<Listing<Buffer>> {
  const pattern =
    `*${(params.get('q') ?? '').slice(0, MAX_QUERY_CHARS).replace(/[*?[\]\\]/g, '\\$&')}*`.replace('**', '*');
  const names = new Map<string, Buffer>();
  let cursor = params.get('cursor') ?? '0';
  for (let [step, endMs] = [PAGE_ROWS, performance.now() + SEARCH_MS]; ; await turn()) {
    const [next, found] = (await ask(engine, command, scope, cursor, 'count', step, 'match', pattern)) as [
      Buffer,
      Buffer[],
    ];
    const before = names.size;
    for (const name of found) names.set(name.toString('latin1'), name);
    cursor = next.toString();
    if (cursor === '0' || names.size >= PAGE_ROWS * 0.8 || performance.now() > endMs) break;
    if (names.size - before < PAGE_ROWS / 4) step = Math.min(step * 3, LARGEST_STEP);
  }
  return { rows: [...names.values()].sort((a, b) => a.compare(b)), cursor };
}

export async function browseScopes(engine: Engine, params: URLSearchParams): Promise<Listing<Name>> {
  const { rows, cursor } = await search(engine, REDIS.scopes, NO_BYTES, params);
  return { rows: rows.map(nameOf), cursor };
}

export async function browseEntries(engine: Engine, params: URLSearchParams): Promise<Listing<EntryRow>> {
  const scope = Buffer.from(params.get('scope') ?? '', 'base64url');
  const { rows, cursor } = await search(engine, REDIS.scan, scope, params);
  return { rows: (await Promise.all(rows.map((key) => rowOf(engine, scope, key)))).flat(), cursor };
}

/** Gives none if the entry has gone, or changed its type, since it was listed. */
async function rowOf(engine: Engine, scope: Buffer, key: Buffer): Promise<EntryRow[]> {
  const read = (command: Command, ...words: number[]): Promise<Reply> =>
    ask(engine, command, scope, key, ...words);
  try {
    const [type, ttlMs] = (await Promise.all([read(REDIS.type), read(REDIS.pttl)])) as [Buffer, number];
    const detail = await detailOf(String(type), read);
    return detail === undefined ? [] : [{ key: nameOf(key), ttlMs: ttlMs < 0 ? null : ttlMs, detail }];
  } catch (error) {
    if ((error as SiderError).code === 'WRONG_TYPE') return [];
    throw error;
  }
}

async function detailOf(
  redisType: string,
  read: (command: Command, ...words: number[]) => Promise<Reply>,
): Promise<Detail | undefined> {
  const [type, length] = LENGTHS[redisType] ?? [];
  if (type !== undefined) return { type, length: (await read(length!)) as number };
  if (redisType === 'string') {
    const [bytes, start] = (await Promise.all([
      read(REDIS.strlen),
      read(REDIS.getrange, 0, START_BYTES + 3),
    ])) as [number, Buffer];
    return { type: 'keep', bytes, start: textOf(start, START_BYTES) };
  }
  const json = (await read(INSPECT)) as Buffer | null;
  return json === null ? undefined : (JSON.parse(json.toString()) as Detail);
}
