import { isUtf8 } from 'node:buffer';
import type { Command } from '../../protocol/declaration.js';
import type { SiderError } from '../../protocol/errors.js';
import { printable, quoteAll } from '../../protocol/quote.js';
import type { Reply } from '../../protocol/replies.js';

function pairsOf(items: Reply[]): [Reply, Reply][] {
  return items.flatMap((name, at): [Reply, Reply][] => (at % 2 === 0 ? [[name, items[at + 1] ?? null]] : []));
}

/** On a terminal, text is quoted, so that no value can pass for nil or act on the screen. */
function forPeople(reply: Reply): string {
  if (Array.isArray(reply)) return reply.map(forPeople).join(' ');
  if (Buffer.isBuffer(reply)) return quoteAll(reply);
  return reply === true ? 'ok' : String(reply ?? '(nil)');
}

/** In a pipe, a value is its own bytes (here as Latin-1), and nil is nothing. */
function forPipes(reply: Reply): string {
  if (Array.isArray(reply)) return reply.map(forPipes).join('\t');
  if (Buffer.isBuffer(reply)) return reply.toString('latin1');
  return reply === true ? 'ok' : String(reply ?? '');
}

function forJson(reply: Reply, pairs = false): unknown {
  if (Buffer.isBuffer(reply)) return isUtf8(reply) ? reply.toString() : { base64: reply.toString('base64') };
  if (!Array.isArray(reply)) return reply;
  if (pairs) return Object.fromEntries(pairsOf(reply).map(([name, value]) => [String(name), forJson(value)]));
  return reply.map((item) => forJson(item));
}

function printJson(value: unknown): void {
  // JSON leaves some controls as they are, and a terminal would act on them.
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = JSON.stringify(value).replace(/[^\x20-\x7e]/gu, (char) =>
    printable(char) === char ? char : escape(char),
  );
  process.stdout.write(`${text}\n`);
}

/** Shows results on standard output, and errors on standard error unless JSON is asked for. */
export class Printer {
  readonly #json: boolean;

  constructor(json: boolean) {
    this.#json = json;
  }

  result(command: Command, reply: Reply): void {
    if (this.#json) return printJson(forJson(reply, command.pairs));
    const rows = !Array.isArray(reply) ? [reply] : command.pairs ? pairsOf(reply) : reply;
    if (process.stdout.isTTY) process.stdout.write(`${rows.map(forPeople).join('\n') || '(empty)'}\n`);
    else process.stdout.write(`${rows.map(forPipes).join('\n')}\n`, 'latin1');
  }

  error({ code, message }: Pick<SiderError, 'code' | 'message'>, line?: number): void {
    if (this.#json) return printJson({ error: { code, message, line } });
    process.stderr.write(`error: ${line === undefined ? '' : `line ${line}: `}${printable(message)}\n`);
  }
}
