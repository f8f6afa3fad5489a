import type { Right } from './right.js';
import type { RedisEquivalent, Route } from './route.js';

/**
 * The kind of a field determines how it is encoded and checked.
 * - `scope`, `key`: u16 length, bytes
 * - `label`: u16 length, 1 to 255 bytes
 * - `value`: u32 length, bytes
 * - `integer`: 64 bits, from 0 to 2^53 - 1
 * - `duration`: 64 bits of milliseconds
 * - `wait`: a duration for which the server may hold the reply back
 */
export type FieldKind = 'scope' | 'key' | 'label' | 'value' | 'integer' | 'duration' | 'wait';

export interface Field {
  readonly name: string;
  readonly kind: FieldKind;
  /** A request may end before an optional field. An absent number reads as 0. */
  readonly optional: boolean;
}

/** The first two fields of every command on an entry. */
export const ENTRY = { scope: 'scope', key: 'key' } as const;

/** The last field of an operator's action. The event log keeps it. */
export const REASON = { reason: 'label?' } as const;

/** A Redis command's arity, key positions and flags. `redis/table.ts` explains them. */
export interface RedisSpec {
  readonly arity: number;
  readonly firstKey: number;
  readonly lastKey: number;
  readonly keyStep: number;
  readonly blocks: boolean;
  readonly isConnectionCommand: boolean;
  /** For a command whose right is `none`, the subcommands that need one, by their lower-case names. */
  readonly subcommandRights: ReadonlyMap<string, Right> | undefined;
}

export interface Command<Name extends string = string> {
  readonly name: string;
  /** Its number on the wire, up to 255. The protocol calls it the content type. */
  readonly type: number;
  /** Whether it can change an entry. */
  readonly writes: boolean;
  readonly route: Route;
  readonly right: Right;
  /** Set for one of Sider's own commands that a node forwards. */
  readonly forwardAs: RedisEquivalent | undefined;
  /**
   * If true, the journal stores the request and runs it again after a restart. If false, it stores the whole
   * resulting entry, which is costly if the entry is large.
   */
  readonly replays: boolean;
  /** Whether it is a write that frees memory, or at least needs no more. Nothing is evicted for such a write. */
  readonly frees: boolean;
  /** Whether its time grows with the stored data. No other command may keep clients waiting for 50 ms. */
  readonly isLinear: boolean;
  /** Whether only client libraries send it. Such a command cannot be sent by name or typed at the prompt. */
  readonly internal: boolean;
  /** Whether it replies with a list in which names and values alternate. */
  readonly pairs: boolean;
  /** If it replies with a list of rows, the names of their items. */
  readonly columns: readonly string[] | undefined;
  /** If it replies with a list of a fixed length, the names of its items. */
  readonly items: readonly string[] | undefined;
  readonly summary: string;
  /** In wire order. A command on an entry starts with its scope and key. */
  readonly fields: readonly Field[];
  /** Each field's position in `fields`. */
  readonly slot: Readonly<Record<Name, number>>;
  /** The position of the `wait` field, or -1. */
  readonly waitSlot: number;
  /** The position of the scope, or -1. */
  readonly scopeSlot: number;
  /** The position of the `reason` field, or -1. People give it by name, never by position. */
  readonly reasonSlot: number;
  /** Whether it has a key after its scope. */
  readonly hasKey: boolean;
  /** Whether it may wait or subscribe, and so go on using its right after it has been checked. */
  readonly mayLast: boolean;
  /** Whether it may be part of a batch. By default, it may if it starts with a required scope and is not internal. */
  readonly isBatchable: boolean;
  /** Whether it is about a limit, counter or rater, so that a client sends it to the node that its entry hashes to. */
  readonly isRouted: boolean;
  /** Set for a Redis command, which has no fields. */
  readonly redis: RedisSpec | undefined;
}

/** A Redis command is forwarded as it is. One of Sider's own must name its equivalent. */
type Routing =
  | { route: Exclude<Route, 'forward' | 'guarded-forward' | 'delete'>; forwardAs?: never; redis?: never }
  | { route: 'forward' | 'delete'; forwardAs: RedisEquivalent; redis?: never }
  | { route: Route; forwardAs?: never; redis: RedisSpec };

/** `Command` explains each property. */
interface Declaration<Name extends string> {
  name: string;
  type: number;
  writes: boolean;
  right: Right;
  replays?: boolean;
  frees?: boolean;
  isLinear?: boolean;
  internal?: boolean;
  pairs?: boolean;
  columns?: readonly string[];
  items?: readonly string[];
  isBatchable?: boolean;
  isRouted?: boolean;
  summary: string;
  /** A kind that ends in `?` is optional. */
  fields: Record<Name, FieldKind | `${FieldKind}?`>;
}

export function declareCommand<Name extends string>(declaration: Declaration<Name> & Routing): Command<Name> {
  const { name, type, writes, replays = false, frees = false, internal = false, pairs = false } = declaration;
  const { route, right, forwardAs, columns, items, redis, summary, isLinear = false } = declaration;
  const fields = Object.entries<string>(declaration.fields).map(([fieldName, kind]): Field => ({
    name: fieldName,
    kind: KINDS.find((known) => known === kind.replace('?', ''))!,
    optional: kind.endsWith('?'),
  }));
  const slot = Object.fromEntries(fields.map((field, index) => [field.name, index])) as Record<Name, number>;
  const { isBatchable = fields[0]?.kind === 'scope' && !fields[0].optional && !internal } = declaration;
  const waitSlot = fields.findIndex((field) => field.kind === 'wait');
  return {
    name,
    type,
    writes,
    route,
    right,
    forwardAs,
    replays,
    frees,
    isLinear,
    internal,
    pairs,
    columns,
    items,
    summary,
    fields,
    slot,
    waitSlot,
    scopeSlot: redis === undefined ? fields.findIndex(({ kind }) => kind === 'scope') : 0,
    reasonSlot: fields.findIndex((field) => field.name === 'reason'),
    hasKey: fields[1]?.kind === 'key',
    mayLast: waitSlot >= 0 || redis?.blocks === true || route === 'subscribe' || route === 'breaker-sync',
    redis,
    isBatchable,
    isRouted: declaration.isRouted ?? false,
  };
}

/** Fields hold these literals, not computed strings, so that the codecs' switches can compare them by identity. */
const KINDS: readonly FieldKind[] = ['scope', 'key', 'label', 'value', 'integer', 'duration', 'wait'];

/** The fields that a person types in order, which are all but the reason. */
export function positionalFields({ fields, reasonSlot }: Command): readonly Field[] {
  return reasonSlot < 0 ? fields : fields.slice(0, reasonSlot);
}

/** The command as a person types it, such as `keep <scope> <key> <value> [ttl]`. */
export function usageOf(command: Command): string {
  const placeholders = positionalFields(command).map(({ name, optional }) =>
    optional ? `[${name}]` : `<${name}>`,
  );
  return [command.name, ...placeholders].join(' ');
}
