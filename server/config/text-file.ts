import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';

/** A file as an editor may have saved it: UTF-8 or UTF-16, with or without a byte-order mark. `name` is its flag. */
export function readTextFile(name: string, path: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw badArgument(printable(`${name} cannot be read: ${messageOf(error)}`));
  }
  const mark = bytes.length >= 2 ? bytes.readUInt16BE() : undefined;
  // With no mark, UTF-16 shows in the zero half of a first character that is ASCII.
  const encoding =
    mark === 0xfffe || bytes[1] === 0 ? 'utf-16le' : mark === 0xfeff || bytes[0] === 0 ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes);
  if ((encoding !== 'utf-8' || isUtf8(bytes)) && !text.includes('\0')) return text;
  throw badArgument(printable(`${name} ${path} is neither UTF-8 nor UTF-16; save it as UTF-8`));
}

/** The line breaks at its end are not part of it. */
export function readPasswordFile(name: string, path: string): string {
  return readTextFile(name, path).replace(/[\r\n]+$/, '');
}
