// Runs the commands that show a job queue or deal with its dead jobs, and explains a result that may surprise.
import type { SiderClient } from '../../clients/typescript/src/index.js';
import type { Command } from '../../protocol/commands/declaration.js';
import {
  JOBS_COUNTS,
  JOBS_DEAD,
  JOBS_PURGE,
  JOBS_REMOVE,
  JOBS_RETRY,
} from '../../protocol/commands/index.js';
import { quote } from '../../protocol/quote.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { addressFrom, describeAddress } from '../../protocol/wire/request.js';
import type { Confirm } from './confirm.js';
import { EXIT } from './exit-codes.js';
import type { Invocation } from './invocation.js';
import type { Printer } from './printer.js';

const COMMANDS: readonly Command[] = [JOBS_COUNTS, JOBS_DEAD, JOBS_RETRY, JOBS_REMOVE, JOBS_PURGE];

export function isQueueCommand(command: Command): boolean {
  return COMMANDS.includes(command);
}

/** One request handles at most a batch of dead jobs, so retrying or purging them all may take several. */
async function send(
  { command, args }: Invocation,
  client: SiderClient,
  confirm: Confirm,
  name: string,
): Promise<Reply> {
  const [scope, key] = args as [Buffer, Buffer];
  const queue = client.scope(scope).jobs(key);
  if (command === JOBS_RETRY && args[JOBS_RETRY.slot.id] === undefined) return queue.retryAll();
  if (command !== JOBS_PURGE) return client.send(command.name, ...args);
  const { dead } = await queue.counts();
  if (dead > 0)
    await confirm(`Remove ${dead === 1 ? 'the one dead job' : `all ${dead} dead jobs`} of ${name}?`);
  return queue.purge();
}

/** Returns the exit code. */
export async function runQueueCommand(
  invocation: Invocation,
  client: SiderClient,
  printer: Printer,
  confirm: Confirm,
): Promise<number> {
  const { command, args } = invocation;
  const [scope, key, id] = args as [Buffer, Buffer, (Buffer | string)?];
  const name = describeAddress(addressFrom(scope, key));
  const reply = await send(invocation, client, confirm, name);
  printer.result(command, reply);
  if ((await client.send(REDIS.exists.name, scope, key)) === 0) {
    printer.note(`there is no job queue ${name}; jobs list shows those that there are`);
    return EXIT.nil;
  }
  if (reply === 0 && id !== undefined) {
    printer.note(`no dead job of ${name} has the id ${quote(id)}`);
    return EXIT.nil;
  }
  const rows = command === JOBS_DEAD ? (reply as Reply[][]) : [];
  const cursor = rows.at(-1)?.at(-1) as number | undefined;
  if (
    cursor !== undefined &&
    ((await client.send(command.name, scope, key, 1, cursor)) as Reply[]).length > 0
  )
    printer.note(`there are more; for the next ones, give the count and cursor ${rows.length} ${cursor}`);
  return EXIT.done;
}
