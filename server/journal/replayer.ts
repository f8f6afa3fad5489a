import { commandOfType } from '../../protocol/commands/lookup.js';
import { badArgument, messageOf, SiderError } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { checkArity } from '../../protocol/redis/errors.js';
import { redisCommandNamed } from '../../protocol/redis/table.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { KEY_SLOT, Request, SCOPE_SLOT, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { EventLog } from '../engine/event-log.js';
import { Override } from '../engine/override.js';
import type { Overrides } from '../engine/overrides.js';
import { entryTypeWithId } from '../keyspace/entry-type.js';
import { ABSENT, type Entry, type Keyspace } from '../keyspace/keyspace.js';
import { putPacked } from '../keyspace/packing.js';
import { type ClockOffsets, unpackOffsets } from './clock-offsets.js';
import { type FileKind, OP } from './format.js';
import { RecordSplitter } from './record-splitter.js';

/** The state that a file is replayed into. */
export interface ReplayTarget {
  readonly keyspace: Keyspace;
  readonly eventLog: EventLog;
  readonly overrides: Overrides;
  nowMs: number;
  lastToken: number;
  offsets: ClockOffsets;
  /** Runs a command of the journal at `nowMs`. Absent where only a snapshot is expected. */
  replay?(request: Request): void;
  /** Called after each record. It may throw `OUT_OF_MEMORY` to stop the load. */
  afterRecord?(): void;
}

/** Applies one file's operations as its chunks arrive. With no target, it only verifies the checksums. */
export class Replayer {
  readonly splitter: RecordSplitter;
  readonly #kind: FileKind;
  readonly #target: ReplayTarget | undefined;
  readonly #reader = new FieldReader();
  readonly #value = new FieldReader();
  /** Holds the command that is being replayed, or the address of any other operation. */
  readonly #request = new Request();
  #hasEnded = false;

  constructor(kind: FileKind, name: string, target?: ReplayTarget) {
    this.splitter = new RecordSplitter(kind, name);
    this.#kind = kind;
    this.#target = target;
  }

  /** Throws a `StorageError`, or `OUT_OF_MEMORY`. */
  push(chunk: Buffer): void {
    this.splitter.push(chunk, (body) => {
      try {
        this.#apply(body);
      } catch (error) {
        if (error instanceof SiderError && error.code === 'OUT_OF_MEMORY') throw error;
        throw this.splitter.corruption(`a record makes no sense: ${messageOf(error)}`);
      }
    });
  }

  /** Throws if the file is incomplete. */
  finish(): void {
    const { splitter } = this;
    const isTruncated =
      splitter.pendingBytes > 0 || splitter.offset === 0 || (this.#kind === 'snapshot' && !this.#hasEnded);
    if (isTruncated) throw splitter.corruption('it is cut short');
  }

  #apply(body: Buffer): void {
    if (this.#hasEnded) throw badArgument('it follows the end');
    this.#hasEnded = isEndRecord(body);
    const target = this.#target;
    if (target === undefined) return;
    const reader = this.#reader;
    reader.reset(body, 0, body.length);
    this.#request.bytes = body;
    const { keyspace } = target;
    const { created } = keyspace;
    while (reader.remaining > 0) {
      const op = reader.uint8('operation');
      if (op === OP.put) this.#put(target);
      else if (op === OP.command && target.replay !== undefined) target.replay(this.#command());
      else if (op === OP.words && target.replay !== undefined) target.replay(this.#redisCommand());
      else if (op === OP.stamp) this.#stamp(target);
      else if (op === OP.part) this.#part(target);
      else if (op === OP.change) this.#change(target);
      else if (op === OP.delete) this.#delete(target);
      else if (op === OP.clock) target.offsets = unpackOffsets(reader);
      else if (op === OP.event) target.eventLog.add(reader.varint('id'), this.#bytes('event'));
      else if (op === OP.clearEvents) target.eventLog.clear();
      else if (op === OP.override) target.overrides.add(Override.unpack(this.#bytes('override')));
      else if (op === OP.lift) this.#lift(target);
      else if (op !== OP.end) throw badArgument(`unknown operation ${op}`);
    }
    // A journal may create far more entries than were ever alive at once, so expired ones are swept during replay.
    if (this.#kind === 'journal') keyspace.sweep(target.nowMs, 2 * (keyspace.created - created));
    target.afterRecord?.();
  }

  #stamp(target: ReplayTarget): void {
    target.nowMs = Math.max(target.nowMs, this.#reader.varint('time'));
    target.lastToken = Math.max(target.lastToken, this.#reader.varint('token'));
  }

  #put(target: ReplayTarget): void {
    const { keyspace } = target;
    const reader = this.#reader;
    this.#delete(target);
    const type = entryTypeWithId(reader.uint8('type'));
    const deadlineMs = reader.varint('deadline') || Infinity;
    this.#readValue('value');
    const entry = putPacked(keyspace, type, this.#request, this.#value);
    keyspace.setDeadline(entry, deadlineMs);
  }

  #part({ keyspace, nowMs }: ReplayTarget): void {
    const entry = keyspace.find(this.#address(), nowMs);
    this.#readValue('part');
    // A repair may have dropped the record that created the entry.
    if (entry !== ABSENT) this.#addPart(keyspace, entry);
  }

  #change({ keyspace, nowMs }: ReplayTarget): void {
    const found = keyspace.find(this.#address(), nowMs);
    const type = entryTypeWithId(this.#reader.uint8('type'));
    if (type.storage?.deadlineOf === undefined) throw badArgument(`a ${type.name} is not stored as changes`);
    this.#readValue('change');
    let entry = found;
    if (found !== ABSENT && keyspace.typeOf(found) === type) this.#addPart(keyspace, found);
    else {
      if (found !== ABSENT) keyspace.remove(found);
      entry = putPacked(keyspace, type, this.#request, this.#value);
    }
    keyspace.setDeadline(entry, type.storage.deadlineOf(keyspace.objectIn(entry)!));
  }

  #addPart(keyspace: Keyspace, entry: Entry): void {
    keyspace.memory.check(this.#value.remaining);
    const { name, storage } = keyspace.typeOf(entry);
    if (storage?.addPart === undefined) throw badArgument(`a ${name} has no parts`);
    storage.addPart(keyspace.objectIn(entry)!, this.#value);
    keyspace.updateMemoryUsage(entry);
  }

  /** Points `#value` at the next bytes, which have a u32 length before them. */
  #readValue(name: string): void {
    const reader = this.#reader;
    this.#value.reset(reader.bytes, reader.skip(name, reader.uint32(`${name} length`)), reader.at);
  }

  #bytes(name: string): Buffer {
    this.#readValue(name);
    return this.#value.bytes.subarray(this.#value.at, this.#value.end);
  }

  #lift({ overrides }: ReplayTarget): void {
    for (const override of overrides.at(...scopeAndKeyOf(this.#address()))) overrides.remove(override);
  }

  #delete({ keyspace, nowMs }: ReplayTarget): void {
    const entry = keyspace.find(this.#address(), nowMs);
    if (entry !== ABSENT) keyspace.remove(entry);
  }

  #command(): Request {
    const reader = this.#reader;
    const request = this.#request;
    const type = reader.varint('command');
    const command = commandOfType(type);
    request.fieldCount = reader.uint8('field count');
    if (!command?.replays || request.fieldCount > command.fields.length)
      throw badArgument(`unknown command ${type}`);
    if (command.fields[request.fieldCount]?.optional === false)
      throw badArgument(`${command.name} lacks a field`);
    request.setCommand(command, request.fieldCount);
    for (let slot = 0; slot < request.fieldCount; slot++) {
      const { name, kind } = command.fields[slot]!;
      if (kind === 'scope' || kind === 'key' || kind === 'value') this.#range(slot);
      else if (kind === 'label') request.setLabel(slot, reader.latin1(name));
      else request.setNumber(slot, reader.varint(name));
    }
    return request;
  }

  #redisCommand(): Request {
    const name = this.#reader.latin1('command');
    const command = redisCommandNamed(name);
    if (!command?.writes) throw badArgument(`unknown command ${quote(name)}`);
    this.#request.setCommand(command, this.#reader.varint('word count'));
    for (let slot = 0; slot < this.#request.fieldCount; slot++) this.#range(slot);
    checkArity(this.#request);
    return this.#request;
  }

  #address(): Request {
    this.#range(SCOPE_SLOT);
    this.#range(KEY_SLOT);
    return this.#request.at(KEY_SLOT);
  }

  #range(slot: number): void {
    const reader = this.#reader;
    this.#request.setRange(slot, reader.skip('field', reader.varint('length')), reader.at);
  }
}

/** A snapshot's last record holds only a stamp and an `end` operation. */
export function isEndRecord(body: Buffer): boolean {
  const reader = new FieldReader();
  reader.reset(body, 1, body.length);
  reader.varint('time');
  reader.varint('token');
  return reader.remaining === 1 && body[reader.at] === OP.end;
}
