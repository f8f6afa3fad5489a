import { commandOfType } from '../../protocol/commands/lookup.js';
import { badArgument, messageOf, SiderError } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { checkArity } from '../../protocol/redis/errors.js';
import { redisCommandNamed } from '../../protocol/redis/table.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { KEY_SLOT, Request, SCOPE_SLOT } from '../../protocol/wire/request.js';
import { entryTypeWithId } from '../keyspace/entry-type.js';
import { ABSENT, type Keyspace } from '../keyspace/keyspace.js';
import { putPacked } from '../keyspace/packing.js';
import { type FileKind, OP } from './format.js';
import { RecordSplitter } from './record-splitter.js';

/** What a file is played into. */
export interface Stage {
  readonly keyspace: Keyspace;
  nowMs: number;
  lastToken: number;
  /** Runs a command of the journal at `nowMs`. Absent where only a snapshot is expected. */
  replay?(request: Request): void;
}

/** Applies one file's operations, as its chunks come. With no stage it only verifies the checksums. */
export class Player {
  readonly splitter: RecordSplitter;
  readonly #kind: FileKind;
  readonly #stage: Stage | undefined;
  readonly #reader = new FieldReader();
  readonly #value = new FieldReader();
  /** Also serves as the address of the other operations. */
  readonly #request = new Request();
  #hasEnded = false;

  constructor(kind: FileKind, name: string, stage?: Stage) {
    this.splitter = new RecordSplitter(kind, name);
    this.#kind = kind;
    this.#stage = stage;
  }

  /** Throws a `StorageError`, or `OUT_OF_MEMORY`. */
  push(chunk: Buffer): void {
    this.splitter.push(chunk, (body) => {
      try {
        this.#play(body);
      } catch (error) {
        if (error instanceof SiderError && error.code === 'OUT_OF_MEMORY') throw error;
        throw this.splitter.damage(`a record makes no sense: ${messageOf(error)}`);
      }
    });
  }

  /** Throws unless the file is whole. */
  finish(): void {
    const { splitter } = this;
    const isCut =
      splitter.pendingBytes > 0 || splitter.offset === 0 || (this.#kind === 'snapshot' && !this.#hasEnded);
    if (isCut) throw splitter.damage('it is cut short');
  }

  #play(body: Buffer): void {
    if (this.#hasEnded) throw badArgument('it follows the end');
    this.#hasEnded = isEndRecord(body);
    const stage = this.#stage;
    if (stage === undefined) return;
    const reader = this.#reader;
    reader.reset(body, 0, body.length);
    this.#request.bytes = body;
    const { keyspace } = stage;
    const { created } = keyspace;
    while (reader.remaining > 0) {
      const op = reader.uint8('operation');
      if (op === OP.put) this.#put(stage);
      else if (op === OP.command && stage.replay !== undefined) stage.replay(this.#command());
      else if (op === OP.words && stage.replay !== undefined) stage.replay(this.#words());
      else if (op === OP.stamp) this.#stamp(stage);
      else if (op === OP.part) this.#part(stage);
      else if (op === OP.delete) this.#delete(stage);
      else if (op !== OP.end) throw badArgument(`unknown operation ${op}`);
    }
    // A journal may make far more entries than are ever alive at once.
    if (this.#kind === 'journal') keyspace.sweep(stage.nowMs, 2 * (keyspace.created - created));
  }

  #stamp(stage: Stage): void {
    stage.nowMs = Math.max(stage.nowMs, this.#reader.varint('time'));
    stage.lastToken = Math.max(stage.lastToken, this.#reader.varint('token'));
  }

  #put(stage: Stage): void {
    const { keyspace } = stage;
    const reader = this.#reader;
    this.#delete(stage);
    const type = entryTypeWithId(reader.uint8('type'));
    const deadlineMs = reader.varint('deadline') || Infinity;
    const start = reader.skip('value', reader.uint32('value length'));
    this.#value.reset(reader.bytes, start, reader.at);
    const entry = putPacked(keyspace, type, this.#request, this.#value);
    keyspace.setDeadline(entry, deadlineMs);
  }

  #part({ keyspace, nowMs }: Stage): void {
    const reader = this.#reader;
    const entry = keyspace.find(this.#address(), nowMs);
    const start = reader.skip('part', reader.uint32('part length'));
    // A repair may have dropped the record with the entry's beginning.
    if (entry === ABSENT) return;
    keyspace.room.check(reader.at - start);
    this.#value.reset(reader.bytes, start, reader.at);
    const { name, storage } = keyspace.typeOf(entry);
    if (storage?.addPart === undefined) throw badArgument(`a ${name} has no parts`);
    storage.addPart(keyspace.objectIn(entry)!, this.#value);
    keyspace.reweigh(entry);
  }

  #delete({ keyspace, nowMs }: Stage): void {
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
    request.become(command, request.fieldCount);
    for (let slot = 0; slot < request.fieldCount; slot++) {
      const { name, kind } = command.fields[slot]!;
      if (kind === 'scope' || kind === 'key' || kind === 'value') this.#range(slot);
      else if (kind === 'label') request.setLabel(slot, reader.latin1(name));
      else request.setNumber(slot, reader.varint(name));
    }
    return request;
  }

  #words(): Request {
    const name = this.#reader.latin1('command');
    const command = redisCommandNamed(name);
    if (!command?.writes) throw badArgument(`unknown command ${quote(name)}`);
    this.#request.become(command, this.#reader.varint('word count'));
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

/** A snapshot's last record holds a stamp, the end, and nothing else. */
export function isEndRecord(body: Buffer): boolean {
  const reader = new FieldReader();
  reader.reset(body, 1, body.length);
  reader.varint('time');
  reader.varint('token');
  return reader.remaining === 1 && body[reader.at] === OP.end;
}
