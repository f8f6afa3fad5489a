// Runs `sider keys` and `sider scopes`, which scan in several requests.
import type { SiderClient } from '../../clients/typescript/src/client.js';
import type { Data } from '../../clients/typescript/src/data/data.js';
import type { Command } from '../../protocol/commands/declaration.js';
import { printable, quote } from '../../protocol/quote.js';
import { REDIS } from '../../protocol/redis/table.js';
import { EXIT } from './exit-codes.js';
import type { Printer } from './printer.js';

/** Prints each name as it arrives, and returns the exit code. */
export async function printNames(
  command: Command,
  args: readonly unknown[],
  client: SiderClient,
  printer: Printer,
): Promise<number> {
  const [scope, match] = (command === REDIS.scopes ? ['', ...args] : args) as [Data, Buffer | undefined];
  const names =
    command === REDIS.scopes ? client.scopeBuffers({ match }) : client.scope(scope).keyBuffers({ match });
  let exitCode: number = EXIT.nil;
  for await (const name of names) {
    printer.result(command, name);
    exitCode = EXIT.done;
  }
  if (exitCode === EXIT.done) return exitCode;
  const text = String(scope);
  if (match === undefined && /[*?[]/.test(text))
    printer.note(
      `there is no scope ${quote(text)}; did you mean keys <scope> ${printable(text)}? scopes lists them`,
    );
  else if (process.stdout.isTTY) printer.note('(empty)');
  return exitCode;
}
