import { createRequire } from 'node:module';
import type Winston from 'winston';
import { printable } from '../protocol/quote.js';

export const LOG_LEVELS = ['silent', 'error', 'warn', 'info', 'debug'] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** Variable details go in `fields`, so that the message is constant and searchable. Never log a stored value. */
export type Log = Record<Exclude<LogLevel, 'silent'>, (message: string, fields?: object) => void>;

const COLOURS: Record<string, number> = { error: 31, warn: 33, info: 32, debug: 90 };

function readableLine(
  { timestamp, level, message, ...fields }: Record<string, unknown>,
  colour: boolean,
): string {
  const name = String(level).padEnd(5);
  const pairs = Object.entries(fields).map(([field, value]) => {
    const text = String(value);
    return ` ${field}=${printable(text.includes(' ') ? JSON.stringify(text) : text)}`;
  });
  const shownLevel = colour ? `\x1b[${COLOURS[String(level)]}m${name}\x1b[0m` : name;
  return `${String(timestamp).slice(11, 23)} ${shownLevel} ${printable(String(message))}${pairs.join('')}`;
}

/** Logs to standard output: readable lines on a terminal, and one JSON object a line otherwise. */
export function createLog(level: LogLevel): Log & { setLevel(level: LogLevel): void } {
  // Winston is loaded here, so that CLI commands that start no server do not pay for loading it.
  const winston = createRequire(import.meta.url)('winston') as typeof Winston;
  const { format } = winston;
  const { stdout } = process;
  const layout = stdout.isTTY
    ? format.printf((info) => readableLine(info, stdout.hasColors()))
    : format.json();
  const logger = winston.createLogger({
    format: format.combine(format.timestamp(), layout),
    transports: [new winston.transports.Stream({ stream: stdout, eol: '\n' })],
  });
  const at =
    (name: keyof Log) =>
    (message: string, fields?: object): void => {
      if (logger.isLevelEnabled(name)) logger.log({ ...fields, level: name, message });
    };
  const setLevel = (next: LogLevel): void => {
    logger.level = next === 'silent' ? 'error' : next;
    logger.silent = next === 'silent';
  };
  setLevel(level);
  return { setLevel, error: at('error'), warn: at('warn'), info: at('info'), debug: at('debug') };
}
