// Runs `sider limit list`, which scans in several requests.
import type { SiderClient } from '../../clients/typescript/src/client.js';
import type { ListedLimit } from '../../clients/typescript/src/operator/limits.js';
import { LIMIT_OVERRIDES } from '../../protocol/commands/index.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { EXIT } from './exit-codes.js';
import { LIST_LIMITS } from './own-commands.js';
import type { Printer } from './printer.js';

/** The scan stops at this many keys. */
const MAX_KEYS = 10_000;

type Row = ListedLimit & { scope: Buffer };

function usedShare({ used, remaining }: Row): number {
  return used / Math.max(used + (remaining ?? 0), 1);
}

function byNeed(a: Row, b: Row): number {
  return (
    Math.sign(b.blockedMs) - Math.sign(a.blockedMs) ||
    Number(b.overrideKey === b.key) - Number(a.overrideKey === a.key) ||
    usedShare(b) - usedShare(a) ||
    a.scope.compare(b.scope) ||
    (a.key < b.key ? -1 : 1)
  );
}

/** A scope that has only overrides holds no entry, so it is not among the scopes. */
async function* allScopes(client: SiderClient): AsyncGenerator<Buffer, void> {
  const rows = (await client.call(LIMIT_OVERRIDES)) as [Buffer][];
  const overridden = new Map(rows.map(([scope]) => [scope.toString('latin1'), scope]));
  yield* overridden.values();
  for await (const scope of client.scopeBuffers()) if (!overridden.has(scope.toString('latin1'))) yield scope;
}

async function readRows([only, match]: Buffer[], client: SiderClient): Promise<Row[]> {
  const rows: Row[] = [];
  for await (const scope of only === undefined ? allScopes(client) : [only])
    for await (const limit of client.scope(scope).limits({ match }))
      if (rows.push({ ...limit, scope }) > MAX_KEYS) return rows;
  return rows;
}

export async function printLimits(args: Buffer[], client: SiderClient, printer: Printer): Promise<number> {
  const rows = await readRows(args, client);
  const cellsOf = (row: Row): Reply[] =>
    LIST_LIMITS.columns!.map((name) => {
      const value = row[name as keyof Row];
      return typeof value === 'string' ? Buffer.from(value) : value;
    });
  printer.result(LIST_LIMITS, rows.slice(0, MAX_KEYS).sort(byNeed).map(cellsOf));
  if (rows.length > MAX_KEYS)
    printer.note(
      `these are ${MAX_KEYS} of the keys, and there are more; give a scope and a pattern, such as shop 'api:*'`,
    );
  return EXIT.done;
}
