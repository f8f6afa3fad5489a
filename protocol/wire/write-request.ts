import { type Command, type Field, usageOf } from '../commands/declaration.js';
import { durationMs } from '../duration.js';
import { badArgument, SiderError } from '../errors.js';
import { wholeNumber } from '../integer.js';
import { describeValue } from '../quote.js';
import { isBytes } from './bytes.js';
import type { FrameWriter } from './frame-writer.js';
import { badLabel } from './read-request.js';
import { MAX_LABEL_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES } from './size-bounds.js';

/** A key in two parts. Joining them as text would make V8 copy the key before it is encoded. */
export class PrefixedKey {
  readonly prefix: Buffer;
  readonly rest: string;

  constructor(prefix: Buffer, rest: string) {
    this.prefix = prefix;
    this.rest = rest;
  }
}

/**
 * Checks `args` against the command's declaration and appends a version 2 frame. If it throws, the writer is
 * unchanged.
 */
export function writeRequest(
  writer: FrameWriter,
  command: Command,
  id: number,
  args: readonly unknown[],
): void {
  const { fields } = command;
  if (args.length > fields.length) throw badArgument(`too many arguments for ${usageOf(command)}`);
  let count = fields.length;
  while (count > 0 && args[count - 1] === undefined && fields[count - 1]!.optional) count--;
  const start = writer.length;
  try {
    writer.beginFrame(command.type, id);
    for (let slot = 0; slot < count; slot++) writeField(writer, fields[slot]!, args[slot]);
    writer.endFrame();
  } catch (error) {
    writer.length = start;
    throw error;
  }
}

/** Writes what `readAllFields` reads. */
export function writeAllFields(writer: FrameWriter, { fields }: Command, args: readonly unknown[]): void {
  for (let slot = 0; slot < fields.length; slot++) writeField(writer, fields[slot]!, args[slot]);
}

function writeField(writer: FrameWriter, { name, kind }: Field, value: unknown): void {
  switch (kind) {
    case 'scope':
      writeData(writer, name, value, 2, MAX_NAME_BYTES);
      return;
    case 'key':
      if (value instanceof PrefixedKey) writePrefixed(writer, name, value);
      else writeData(writer, name, value, 2, MAX_NAME_BYTES);
      return;
    case 'value':
      writeData(writer, name, value, 4, MAX_VALUE_BYTES);
      return;
    case 'label': {
      const length = writeData(writer, name, value, 2, MAX_VALUE_BYTES);
      if (length === 0 || length > MAX_LABEL_BYTES) throw badLabel(name, length);
      return;
    }
    case 'integer':
      return writer.int64(wholeNumber(name, value));
    case 'duration':
    case 'wait':
      return writer.int64(durationMs(name, value));
  }
}

export function writeData(
  writer: FrameWriter,
  name: string,
  data: unknown,
  lengthBytes: 2 | 4,
  max: number,
): number {
  if (typeof data !== 'string' && !isBytes(data)) throw notData(name, data);
  if (data.length > max) throw tooLarge(name, Buffer.byteLength(data), max);
  const length = writer.sized(lengthBytes, data);
  if (length > max) throw tooLarge(name, length, max);
  if (length !== data.length) checkWellFormed(name, data as string);
  return length;
}

function writePrefixed(writer: FrameWriter, name: string, { prefix, rest }: PrefixedKey): void {
  const length = writer.sized(2, rest, prefix);
  if (length > MAX_NAME_BYTES) throw tooLarge(name, length, MAX_NAME_BYTES);
  if (length !== prefix.length + rest.length) checkWellFormed(name, rest);
}

/** UTF-8 encodes every lone surrogate as the same character, so two different keys could become one. */
function checkWellFormed(name: string, text: string): void {
  if (!text.isWellFormed())
    throw badArgument(`${name} holds half a surrogate pair, which UTF-8 cannot store`);
}

/** Checks a scope or key and returns a copy of its bytes, for use in many requests. */
export function nameBytes(name: string, data: unknown): Buffer {
  if (typeof data === 'string') checkWellFormed(name, data);
  else if (!isBytes(data)) throw notData(name, data);
  const bytes = Buffer.from(data);
  if (bytes.length > MAX_NAME_BYTES) throw tooLarge(name, bytes.length, MAX_NAME_BYTES);
  return bytes;
}

function notData(name: string, data: unknown): SiderError {
  return badArgument(`${name} must be a string or bytes, not ${describeValue(data)}`);
}

function tooLarge(name: string, length: number, max: number): SiderError {
  return new SiderError('TOO_LARGE', `the ${name} is ${length} bytes, over the limit of ${max}`);
}
