import type { Command, Field } from '../commands/declaration.js';
import { commandOfType } from '../commands/lookup.js';
import { MAX_DURATION_MS } from '../duration.js';
import { badArgument, SiderError } from '../errors.js';
import type { FieldReader } from './field-reader.js';
import { NO_ID } from './frame.js';
import { labelAt } from './labels.js';
import type { Request } from './request.js';
import { MAX_LABEL_BYTES } from './size-bounds.js';

/** Decodes version 2 content into `request`. If it throws, `request.id` is the id to answer. */
export function readRequest(type: number, content: FieldReader, request: Request): void {
  request.id = NO_ID;
  request.id = content.uint32('request id');
  if (request.id === NO_ID) throw badArgument('request id 0 is reserved for frames that answer no request');
  const command = commandOfType(type);
  if (command === undefined) throw unknownType(type, 2);
  request.setCommand(command, 0);
  request.bytes = content.bytes;
  const { fields } = command;
  let slot = 0;
  for (; slot < fields.length; slot++) {
    const field = fields[slot]!;
    if (content.remaining === 0 && field.optional) break;
    readField(field, slot, content, request);
  }
  request.fieldCount = slot;
  // A field that this server does not know could change the command's meaning, so it is not ignored.
  if (content.remaining > 0) throw trailingBytes(command, content);
}

/** Reads every field of a command, including the optional ones, from a reader that may hold more after them. */
export function readAllFields(command: Command, content: FieldReader, request: Request): void {
  const { fields } = command;
  request.setCommand(command, fields.length);
  request.bytes = content.bytes;
  for (let slot = 0; slot < fields.length; slot++) readField(fields[slot]!, slot, content, request);
}

function readField({ name, kind }: Field, slot: number, content: FieldReader, request: Request): void {
  switch (kind) {
    case 'scope':
    case 'key':
      return request.setRange(slot, content.skip(name, content.uint16(name)), content.at);
    case 'value':
      return request.setRange(slot, content.skip(name, content.uint32(name)), content.at);
    case 'label':
      return request.setLabel(slot, readLabel(name, content));
    case 'integer':
      return request.setNumber(slot, readNumber(name, content, Number.MAX_SAFE_INTEGER));
    case 'duration':
    case 'wait':
      return request.setNumber(slot, readNumber(name, content, MAX_DURATION_MS));
  }
}

function readLabel(name: string, content: FieldReader): string {
  const length = content.uint16(name);
  if (length === 0 || length > MAX_LABEL_BYTES) throw badLabel(name, length);
  return labelAt(content.bytes, content.skip(name, length), content.at);
}

function readNumber(name: string, content: FieldReader, max: number): number {
  const value = content.int64(name);
  if (value < 0 || value > max) throw badArgument(`${name} must be from 0 to ${max}`);
  return value;
}

export function badLabel(name: string, length: number): SiderError {
  return badArgument(`${name} must be 1 to ${MAX_LABEL_BYTES} bytes long, not ${length}`);
}

export function unknownType(type: number, version: number): SiderError {
  return new SiderError('UNKNOWN_COMMAND', `unknown content type ${type} in protocol version ${version}`);
}

export function trailingBytes(command: Command, content: FieldReader): SiderError {
  return badArgument(`the content has ${content.remaining} bytes after the last field of ${command.name}`);
}
