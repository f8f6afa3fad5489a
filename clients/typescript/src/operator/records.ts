// Turns the replies of the operator's commands into objects.
import type { Command } from '../../../../protocol/commands/declaration.js';
import { namedItems, readReply, type Reply } from '../../../../protocol/wire/replies.js';
import type { CommandSender } from '../transport/command-sender.js';

/** Bytes become text, at any depth. */
function plain(item: Reply): unknown {
  return Array.isArray(item) ? item.map(plain) : Buffer.isBuffer(item) ? item.toString() : item;
}

/** For a reply in which names and values alternate. */
export function recordOf<Result>(reply: Reply): Result | null {
  if (reply === null) return null;
  return Object.fromEntries(
    [...namedItems(reply as Reply[])].map(([name, item]) => [name, plain(item)]),
  ) as Result;
}

/** Sends a command that replies with rows, and returns each as an object that has the command's columns. */
export async function listRecords<Row>(
  sender: CommandSender,
  command: Command,
  args: readonly unknown[],
): Promise<Row[]> {
  const rows = (await sender.call(command, args, readReply)) as Reply[][];
  return rows.map(
    (row) => Object.fromEntries(command.columns!.map((name, at) => [name, plain(row[at] ?? null)])) as Row,
  );
}
