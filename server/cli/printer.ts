import { isUtf8 } from 'node:buffer';
import type { Command } from '../../protocol/commands/declaration.js';
import type { SiderError } from '../../protocol/errors.js';
import { printable, quoteAll } from '../../protocol/quote.js';
import type { Reply } from '../../protocol/wire/replies.js';

function pairsOf(items: Reply[]): [Reply, Reply][] {
  return items.flatMap((name, at): [Reply, Reply][] => (at % 2 === 0 ? [[name, items[at + 1] ?? null]] : []));
}

/** On a terminal, text is quoted, so that no value can pass for nil or act on the screen. */
function quoted(reply: Reply): string {
  if (Array.isArray(reply)) return reply.map(quoted).join(' ');
  if (Buffer.isBuffer(reply)) return quoteAll(reply);
  return reply === true ? 'ok' : String(reply ?? '(nil)');
}

/** In a pipe, a value is written as its own bytes (held here as Latin-1), and nil as an empty string. */
function forPipe(reply: Reply): string {
  if (Array.isArray(reply)) return reply.map(forPipe).join('\t');
  if (Buffer.isBuffer(reply)) return reply.toString('latin1');
  return reply === true ? 'ok' : String(reply ?? '');
}

/** A list of names is joined by commas, so that it stays in one column. */
function asCell(item: Reply): Reply {
  if (!Array.isArray(item)) return item;
  return item.length === 0 ? null : Buffer.from(item.map(forPipe).join(), 'latin1');
}

/** Aligns rows in columns. A simple word loses its quotes, since it cannot be mistaken for `(nil)`. */
function aligned(rows: Reply[][]): string {
  const cells = rows.map((row) => row.map((item) => quoted(item).replace(/^"([\w.:/*,=-]+)"$/, '$1')));
  const width = (column: number): number =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0);
  const widths = cells[0]!.map((_, column) => width(column));
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

function forTerminal({ pairs, columns }: Command, reply: Reply): string {
  if (!Array.isArray(reply)) return quoted(reply);
  if (reply.length === 0) return '(empty)';
  if (columns !== undefined)
    return aligned([columns.map((name) => Buffer.from(name)), ...(reply as Reply[][])]);
  return pairs ? aligned(pairsOf(reply)) : reply.map(quoted).join('\n');
}

function forJson(reply: Reply, pairs = false): unknown {
  if (Buffer.isBuffer(reply)) return isUtf8(reply) ? reply.toString() : { base64: reply.toString('base64') };
  if (!Array.isArray(reply)) return reply;
  if (pairs) return Object.fromEntries(pairsOf(reply).map(([name, value]) => [String(name), forJson(value)]));
  return reply.map((item) => forJson(item));
}

function printJson(value: unknown): void {
  // JSON.stringify leaves some control characters unescaped, and a terminal would act on them.
  const escape = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const text = JSON.stringify(value).replace(/[^\x20-\x7e]/gu, (char) =>
    printable(char) === char ? char : escape(char),
  );
  process.stdout.write(`${text}\n`);
}

/** Prints a line on standard output, with its control characters escaped. */
export const printLine = (text: string): void => console.log(printable(text));

/** Shows results on standard output, and errors on standard error unless JSON is asked for. */
export class Printer {
  readonly #json: boolean;

  constructor(json: boolean) {
    this.#json = json;
  }

  get isForPeople(): boolean {
    return !this.#json && process.stdout.isTTY;
  }

  result(command: Command, reply: Reply): void {
    const { pairs, columns, items } = command;
    if (items !== undefined) {
      const named = items.flatMap((name, at) => [Buffer.from(name), (reply as Reply[])[at]!]);
      return this.result({ ...command, items: undefined, pairs: true }, named);
    }
    if (this.#json && columns !== undefined) {
      const named = (row: Reply[]): unknown =>
        Object.fromEntries(columns.map((name, at) => [name, forJson(row[at]!)]));
      return printJson((reply as Reply[][]).map(named));
    }
    if (this.#json) return printJson(forJson(reply, pairs));
    const shown = columns === undefined ? reply : (reply as Reply[][]).map((row) => row.map(asCell));
    const rows = !Array.isArray(shown) ? [shown] : pairs ? pairsOf(shown) : shown;
    if (process.stdout.isTTY) process.stdout.write(`${forTerminal(command, shown)}\n`);
    else process.stdout.write(`${rows.map(forPipe).join('\n')}\n`, 'latin1');
  }

  /** Prints one of a series of objects: as JSON if that is asked for, and otherwise as its line. */
  record(value: object, line: string): void {
    if (this.#json) printJson(value);
    else printLine(line);
  }

  /** Prints a message for the user on standard error, apart from the results, if there is one. */
  note(text: string | undefined): void {
    if (text !== undefined) process.stderr.write(`${text}\n`);
  }

  error({ code, message }: Pick<SiderError, 'code' | 'message'>, line?: number): void {
    if (this.#json) return printJson({ error: { code, message, line } });
    process.stderr.write(`error: ${line === undefined ? '' : `line ${line}: `}${printable(message)}\n`);
  }
}
