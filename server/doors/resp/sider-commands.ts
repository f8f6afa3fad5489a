// Parses Sider's own commands from RESP arguments. A name of two words is joined by a dot, as in Redis
// modules: `breaker.ask`.
import { type Command, positionalFields, usageOf } from '../../../protocol/commands/declaration.js';
import {
  BREAKER_ADMIT,
  BREAKER_SETTLE,
  CLEAR,
  CLEAR_SCOPE,
  LIMIT,
  LOCK_ACQUIRE,
  LOCK_EXTEND,
  LOCK_RELEASE,
} from '../../../protocol/commands/index.js';
import { NAMED_COMMANDS } from '../../../protocol/commands/lookup.js';
import { durationMs, parseDuration } from '../../../protocol/duration.js';
import type { SiderError } from '../../../protocol/errors.js';
import { parseInteger } from '../../../protocol/integer.js';
import { argForError, optionAt, parseInt64, slotsFrom } from '../../../protocol/redis/args.js';
import { redisError } from '../../../protocol/redis/errors.js';
import { checkQuota } from '../../../protocol/rules/limit/quota.js';
import { labelAt } from '../../../protocol/wire/labels.js';
import { badLabel } from '../../../protocol/wire/read-request.js';
import type { Request } from '../../../protocol/wire/request.js';
import { MAX_LABEL_BYTES } from '../../../protocol/wire/size-bounds.js';

/** Fills `request` from `args`. `clientId` identifies the connection to a breaker. */
export type CommandParser = (args: Request, request: Request, clientId: number) => void;

const MAX_NUMBER_BYTES = 64;

function labelArg(args: Request, slot: number, name: string): string {
  const length = args.end(slot) - args.start(slot);
  if (length === 0 || length > MAX_LABEL_BYTES) throw badLabel(name, length);
  return labelAt(args.bytes, args.start(slot), args.end(slot));
}

function checkedLabel(name: string, label: string): string {
  if (label.length > MAX_LABEL_BYTES) throw badLabel(name, label.length);
  return label;
}

function numberText(args: Request, slot: number): string {
  return labelAt(args.bytes, args.start(slot), Math.min(args.end(slot), args.start(slot) + MAX_NUMBER_BYTES));
}

function integerArg(args: Request, slot: number, name: string): number {
  const value = parseInt64(args.bytes, args.start(slot), args.end(slot));
  return typeof value === 'number' && value >= 0 ? value : parseInteger(name, numberText(args, slot));
}

/** A bare number means seconds. */
function durationArg(args: Request, slot: number, name: string): number {
  const seconds = parseInt64(args.bytes, args.start(slot), args.end(slot));
  if (typeof seconds === 'number' && seconds >= 0) return durationMs(name, seconds * 1000);
  const text = numberText(args, slot);
  return /[a-z]$/.test(text) ? durationMs(name, text) : parseDuration(name, text, 's');
}

function usageError(usage: string): SiderError {
  return redisError(`wrong number of arguments for '${usage.split(' ')[0]}' command; usage: ${usage}`);
}

/** Reads a command's first `count` fields from the arguments that follow its name. */
function readFields(command: Command, count: number, args: Request, request: Request): void {
  request.bytes = args.bytes;
  request.setCommand(command, count);
  for (let slot = 0; slot < count; slot++) {
    const { name, kind } = command.fields[slot]!;
    if (kind === 'label') request.setLabel(slot, labelArg(args, slot + 1, name));
    else if (kind === 'integer') request.setNumber(slot, integerArg(args, slot + 1, name));
    else if (kind === 'duration' || kind === 'wait')
      request.setNumber(slot, durationArg(args, slot + 1, name));
    else request.setRange(slot, args.start(slot + 1), args.end(slot + 1));
  }
}

/** Returns a command's RESP name, and a parser that follows the command's declaration. */
function parserEntry(command: Command, name = command.name.replace(' ', '.')): [string, CommandParser] {
  const required = command.fields.filter(({ optional }) => !optional).length;
  const most = positionalFields(command).length;
  const read: CommandParser = (args, request) => {
    const last = args.fieldCount - 1;
    const hasReason = command.reasonSlot >= 0 && last > 2 && optionAt(args, last - 1) === 'reason';
    const count = hasReason ? last - 2 : last;
    const chosen = command === CLEAR && count === 1 ? CLEAR_SCOPE : command;
    if (chosen === command && (count < required || count > most))
      throw usageError(usageOf({ ...command, name }));
    readFields(chosen, count, args, request);
    if (!hasReason) return;
    // Only numbers are optional before a reason, and one that is left out reads as 0.
    for (let slot = count; slot < chosen.reasonSlot; slot++) request.setNumber(slot, 0);
    request.setLabel(chosen.reasonSlot, labelArg(args, last, 'reason'));
    request.fieldCount = chosen.reasonSlot + 1;
  };
  return [name, read];
}

/** The last quota is cached, because most commands repeat it, and a reused string is hashed only once. */
let last = { limit: '', per: '', rest: '', quota: '' };

function quotaOf(limit: string, per: string, rest: string): string {
  if (limit === last.limit && per === last.per && rest === last.rest) return last.quota;
  parseInteger('limit', limit);
  parseDuration('per', per, 's');
  return (last = { limit, per, rest, quota: checkedLabel('the quota', `${limit}/${per}${rest}`) }).quota;
}

const limit: CommandParser = (args, request) => {
  if (args.fieldCount < 5 || args.fieldCount % 2 === 0)
    throw usageError('limit <scope> <key> <limit> <per> [BURST n] [COST n] [ALGORITHM name]');
  let [algorithm, burst, cost] = ['', '', 1];
  for (let slot = 5; slot < args.fieldCount; slot += 2) {
    const option = optionAt(args, slot);
    if (option === 'cost') cost = integerArg(args, slot + 1, 'cost');
    else if (option === 'burst') burst = `:burst=${integerArg(args, slot + 1, 'burst')}`;
    else if (option === 'algorithm')
      algorithm = `:${checkQuota(1, 1, undefined, optionAt(args, slot + 1)).algorithm}`;
    else
      throw redisError(
        `syntax error: unknown option '${argForError(args, slot)}'; use BURST, COST or ALGORITHM`,
      );
  }
  readFields(LIMIT, 2, args, request);
  request.setLabel(LIMIT.slot.quota, quotaOf(numberText(args, 3), numberText(args, 4), algorithm + burst));
  request.setNumber(LIMIT.slot.cost, cost);
  request.fieldCount = LIMIT.fields.length;
};

const parseBreakerAsk: CommandParser = (args, request, clientId) => {
  if (args.fieldCount < 3 || args.fieldCount % 2 === 0)
    throw usageError('breaker.ask <scope> <key> [option value ...]');
  readFields(BREAKER_ADMIT, 2, args, request);
  request.setNumber(BREAKER_ADMIT.slot.client, clientId);
  const options: string[] = [];
  for (const slot of slotsFrom(args, 3, 2)) {
    if (optionAt(args, slot) === 'client')
      request.setNumber(BREAKER_ADMIT.slot.client, integerArg(args, slot + 1, 'client'));
    else options.push(`${labelArg(args, slot, 'an option')}=${numberText(args, slot + 1)}`);
  }
  request.setLabel(BREAKER_ADMIT.slot.options, checkedLabel('the options', options.join(',')));
  request.fieldCount = BREAKER_ADMIT.fields.length - (options.length === 0 ? 1 : 0);
};

export const SIDER_COMMANDS: ReadonlyMap<string, CommandParser> = new Map([
  ...[...NAMED_COMMANDS, LOCK_ACQUIRE, LOCK_EXTEND, LOCK_RELEASE].map((command) => parserEntry(command)),
  parserEntry(BREAKER_SETTLE, 'breaker.report'),
  ['breaker.ask', parseBreakerAsk],
  ['limit', limit],
]);
