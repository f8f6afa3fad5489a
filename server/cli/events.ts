// Runs `sider events`.
import type { SiderClient } from '../../clients/typescript/src/client.js';
import type { SiderEvent } from '../../clients/typescript/src/operator/events.js';
import { formatDuration, parseDuration } from '../../protocol/duration.js';
import { describeEvent } from '../../protocol/events.js';
import type { CommandOptions } from './command-options.js';
import { EXIT } from './exit-codes.js';
import type { Printer } from './printer.js';
import { asWord } from './removals.js';

/** Rounds a long time that is not whole, such as that for which a lock was held. */
function roughDuration(ms: number): string {
  return formatDuration(ms < 10_000 ? ms : Math.round(ms / 1000) * 1000);
}

function lineOf(event: SiderEvent): string {
  const { at, type, scope, key, user, client, address, reason } = event;
  const subject = [scope, key].flatMap((name) => (name === null ? [] : asWord(name))).join(' ');
  const actor = user === null ? '' : `; by ${user}, from ${client ? `${client} at ` : ''}${address}`;
  const why = reason === null ? '' : `; reason: ${JSON.stringify(reason)}`;
  return `${at.toISOString()}  ${type.padEnd(17)}  ${subject && `${subject}: `}${describeEvent(event, roughDuration)}${actor}${why}`;
}

/** Prints each event as it arrives, and returns the exit code. */
export async function printEvents(
  scope: Buffer | undefined,
  { since, follow }: CommandOptions,
  client: SiderClient,
  printer: Printer,
): Promise<number> {
  const options = { since: since === undefined ? undefined : parseDuration('--since', since, 's'), follow };
  if (follow)
    client.on('disconnect', () => printer.note('the server is lost; its events follow when it is back'));
  let count = 0;
  for await (const event of (scope === undefined ? client : client.scope(scope)).events(options)) {
    printer.record(event, lineOf(event));
    count++;
  }
  if (follow) return EXIT.interrupted;
  if (count === 0 && process.stdout.isTTY) printer.note('(no events)');
  return EXIT.done;
}
