import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';

/** `name` is the flag that errors mention. */
export function readBytes(name: string, path: string): Buffer {
  if (path === '') throw badArgument(`${name} needs the path of a file`);
  try {
    return readFileSync(path);
  } catch (error) {
    throw badArgument(printable(`${name} cannot be read: ${messageOf(error)}`));
  }
}

/** Reads a file in UTF-8 or UTF-16, with or without a byte-order mark, since editors save all of these. */
export function readTextFile(name: string, path: string): string {
  return decodeText(name, path, readBytes(name, path));
}

export function decodeText(name: string, path: string, bytes: Buffer): string {
  const mark = bytes.length >= 2 ? bytes.readUInt16BE() : undefined;
  // Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character, if that is ASCII.
  const encoding =
    mark === 0xfffe || bytes[1] === 0 ? 'utf-16le' : mark === 0xfeff || bytes[0] === 0 ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  if ((encoding !== 'utf-8' || isUtf8(bytes)) && !text.includes('\0')) return text;
  throw badArgument(printable(`${name} ${path} is neither UTF-8 nor UTF-16; save it as UTF-8`));
}

/** Line breaks at the end of the file are not part of the password. */
export function readPasswordFile(name: string, path: string): string {
  return readTextFile(name, path).replace(/[\r\n]+$/, '');
}
