import type { SiderClient } from '../../clients/typescript/src/client.js';
import { BREAKER_LIST, BREAKER_LIST_REASONS } from '../../protocol/commands/index.js';
import type { Invocation } from './invocation.js';
import { type Printer, printLine } from './printer.js';
import { asWord } from './removals.js';

/**
 * Prints `breaker list` with a line under the table for each reason. Scripts rely on the rows, so only a terminal gets
 * this. Returns false if it has printed nothing, as with a server that is too old.
 */
export async function printBreakersWithReasons(
  args: Invocation['args'],
  client: SiderClient,
  printer: Printer,
): Promise<boolean> {
  if (!printer.isForPeople) return false;
  const rows = (await client.call(BREAKER_LIST_REASONS, ...args).catch(() => undefined)) as
    Buffer[][] | undefined;
  if (rows === undefined) return false;
  printer.result(
    BREAKER_LIST,
    rows.map((row) => row.slice(0, -1)),
  );
  for (const [scope, key, ...rest] of rows)
    if (rest.at(-1)!.length > 0)
      printLine(`${asWord(String(scope))} ${asWord(String(key))}: ${String(rest.at(-1))}`);
  return true;
}
