// Version 1 content: u16 scope length, u16 key length, scope, key, and then a tail that depends on the type.
import type { Command } from '../commands/declaration.js';
import { CLEAR, CLEAR_SCOPE, COUNT, DEQUEUE, GET, KEEP, QUEUE, RATE } from '../commands/index.js';
import type { FieldReader } from './field-reader.js';
import { trailingBytes, unknownType } from './read-request.js';
import { KEY_SLOT, type Request, SCOPE_SLOT } from './request.js';

/** Reads the content after the key, and returns the request's command. */
type TailReader = (content: FieldReader, request: Request) => Command;

const PARTITION_NAMES = Array.from({ length: 256 }, (_, byte) => String(byte));

const readPartition = (content: FieldReader): string => PARTITION_NAMES[content.uint8('partition')]!;
const readTtlMs = (content: FieldReader): number => content.uint32('ttl') * 1000;

function readValue(content: FieldReader, request: Request, slot: number): void {
  request.setRange(slot, content.skip('value', content.uint16('value length')), content.at);
}

/** Marks the fields up to and including `lastSlot` as given. */
function endAt(request: Request, command: Command, lastSlot: number): Command {
  request.fieldCount = lastSlot + 1;
  return command;
}

const TAILS: Partial<Record<number, TailReader>> = {
  [CLEAR.type]: (_, request) =>
    request.keyStart === request.keyEnd
      ? endAt(request, CLEAR_SCOPE, SCOPE_SLOT)
      : endAt(request, CLEAR, KEY_SLOT),
  [GET.type]: (content, request) => {
    if (content.remaining === 0) return endAt(request, GET, KEY_SLOT);
    request.setLabel(GET.slot.partition, readPartition(content));
    return endAt(request, GET, GET.slot.partition);
  },
  [KEEP.type]: (content, request) => {
    request.setNumber(KEEP.slot.ttl, readTtlMs(content));
    readValue(content, request, KEEP.slot.value);
    return endAt(request, KEEP, KEEP.slot.ttl);
  },
  [COUNT.type]: (content, request) => {
    request.setNumber(COUNT.slot.step, content.uint8('step'));
    request.setNumber(COUNT.slot.ttl, readTtlMs(content));
    return endAt(request, COUNT, COUNT.slot.ttl);
  },
  [RATE.type]: (content, request) => {
    request.setLabel(RATE.slot.partition, readPartition(content));
    request.setNumber(RATE.slot.step, content.uint8('step'));
    request.setNumber(RATE.slot.ttl, readTtlMs(content));
    return endAt(request, RATE, RATE.slot.ttl);
  },
  [QUEUE.type]: (content, request) => {
    readValue(content, request, QUEUE.slot.value);
    return endAt(request, QUEUE, QUEUE.slot.value);
  },
  [DEQUEUE.type]: (_, request) => endAt(request, DEQUEUE, KEY_SLOT),
};

/** Decodes version 1 content into the same request that its version 2 equivalent would produce. */
export function readV1Request(type: number, content: FieldReader, request: Request): void {
  const readTail = TAILS[type];
  if (readTail === undefined) throw unknownType(type, 1);
  const scopeLength = content.uint16('scope length');
  const keyLength = content.uint16('key length');
  request.bytes = content.bytes;
  request.setRange(SCOPE_SLOT, content.skip('scope', scopeLength), content.at);
  request.setRange(KEY_SLOT, content.skip('key', keyLength), content.at);
  request.command = readTail(content, request);
  if (content.remaining > 0) throw trailingBytes(request.command, content);
}
