// An event as it is stored, in the journal and in Redis. Its id is kept beside it.
//
//   | u8 group | varint date | u8 how many names | u16 length, scope | u16 length, key | JSON of the rest |
import { OPERATOR_CLIENTS, type TypedEvent } from '../../protocol/events.js';
import { labelText } from '../../protocol/quote.js';
import { NO_BYTES } from '../../protocol/wire/bytes.js';
import { FieldReader } from '../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { type Address, type Request, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { callerOf, type Session } from './session.js';

/** Each group has its own bound, so that no kind of event can push another out. An event stores its group's index. */
export const EVENT_GROUPS = ['admin', 'operator', 'program', 'breaker', 'lock', 'job'] as const;
export type EventGroup = (typeof EVENT_GROUPS)[number];

const MAX_KEY_BYTES = 1024;

/** Whoever has acted, as printable text. */
export interface Actor {
  readonly user: string;
  readonly client: string;
  readonly address: string;
  readonly reason?: string | undefined;
}

/** An event about the whole server has no scope. One that nobody has caused has no actor. */
export type NewEvent = TypedEvent & {
  readonly scope?: Buffer;
  readonly key?: Buffer;
  readonly actor?: Actor | undefined;
};

export type StoredEvent = NewEvent & { readonly atMs: number };

export function actorOf(session: Session, request?: Request): Actor | undefined {
  const caller = callerOf(session);
  if (caller === undefined) return undefined;
  const reasonSlot = request?.command.reasonSlot ?? -1;
  const reason =
    reasonSlot >= 0 && request!.has(reasonSlot) ? labelText(request!.label(reasonSlot)) : undefined;
  return { user: caller.user.name, client: labelText(caller.name), address: caller.address, reason };
}

export function isOperatorClient(name: string | undefined): boolean {
  return name === OPERATOR_CLIENTS.cli || name === OPERATOR_CLIENTS.dashboard;
}

/** Whether a person has acted, as far as a server can tell. */
export function isOperator(actor: Actor | undefined): boolean {
  return actor?.reason !== undefined || isOperatorClient(actor?.client);
}

/** Returns an event's scope and key, which own their bytes. */
export function subjectOf(address: Address): { scope: Buffer; key: Buffer } {
  const [scope, key] = scopeAndKeyOf(address);
  return { scope: Buffer.from(scope), key: Buffer.from(key.subarray(0, MAX_KEY_BYTES)) };
}

export function groupOf({ type, actor }: NewEvent): EventGroup {
  switch (type) {
    case 'breaker.open':
    case 'breaker.half-open':
    case 'breaker.closed':
    case 'breaker.options':
      return 'breaker';
    case 'lock.lost':
      return 'lock';
    case 'job.dead':
      return 'job';
    case 'limit.block':
    case 'limit.reset':
    case 'clear':
      return isOperator(actor) ? 'operator' : 'program';
    default:
      return 'admin';
  }
}

const writer = new FrameWriter();
const reader = new FieldReader();

export function packEvent(event: NewEvent, atMs: number): Buffer {
  const { type, details, actor, scope, key } = event;
  const names = [scope, key].filter((name) => name !== undefined);
  writer.uint8(EVENT_GROUPS.indexOf(groupOf(event)));
  writer.varint(Math.max(atMs, 0));
  writer.uint8(names.length);
  for (const name of names) writer.sized(2, name);
  writer.rawText(JSON.stringify({ type, details, actor }));
  return Buffer.from(writer.take());
}

/** Reads all but the JSON, which is enough to pass most events over. */
export function peekEvent(packed: Buffer): { atMs: number; scope?: Buffer; key?: Buffer; json: Buffer } {
  reader.reset(packed, 1, packed.length);
  const [atMs, count] = [reader.varint('date'), reader.uint8('count of names')];
  const name = (): Buffer => packed.subarray(reader.skip('name', reader.uint16('name')), reader.at);
  const [scope, key] = [count > 0 ? name() : undefined, count > 1 ? name() : undefined];
  const json = packed.subarray(reader.at);
  reader.reset(NO_BYTES, 0, 0);
  return { atMs, scope, key, json };
}

export function unpackEvent(packed: Buffer): StoredEvent {
  const { json, ...head } = peekEvent(packed);
  return { ...head, ...(JSON.parse(json.toString()) as TypedEvent) };
}
