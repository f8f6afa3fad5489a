// Sider's own commands, from words. Two words of a name are joined by a dot, as in Redis's modules.
import { type Command, usageOf } from '../../../protocol/commands/declaration.js';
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

/** Fills `request` from `words`. `client` names the connection to a breaker. */
export type OwnCommand = (words: Request, request: Request, client: number) => void;

const LONGEST_NUMBER = 64;

function labelIn(words: Request, slot: number, name: string): string {
  const length = words.end(slot) - words.start(slot);
  if (length === 0 || length > MAX_LABEL_BYTES) throw badLabel(name, length);
  return labelAt(words.bytes, words.start(slot), words.end(slot));
}

function checkedLabel(name: string, label: string): string {
  if (label.length > MAX_LABEL_BYTES) throw badLabel(name, label.length);
  return label;
}

function numberText(words: Request, slot: number): string {
  return labelAt(
    words.bytes,
    words.start(slot),
    Math.min(words.end(slot), words.start(slot) + LONGEST_NUMBER),
  );
}

function integerIn(words: Request, slot: number, name: string): number {
  const value = parseInt64(words.bytes, words.start(slot), words.end(slot));
  return typeof value === 'number' && value >= 0 ? value : parseInteger(name, numberText(words, slot));
}

/** A bare number is seconds. */
function durationIn(words: Request, slot: number, name: string): number {
  const seconds = parseInt64(words.bytes, words.start(slot), words.end(slot));
  if (typeof seconds === 'number' && seconds >= 0) return durationMs(name, seconds * 1000);
  const text = numberText(words, slot);
  return /[a-z]$/.test(text) ? durationMs(name, text) : parseDuration(name, text, 's');
}

function misuse(usage: string): SiderError {
  return redisError(`wrong number of arguments for '${usage.split(' ')[0]}' command; usage: ${usage}`);
}

/** Reads the first `count` fields of a command from as many words. */
function readFields(command: Command, count: number, words: Request, request: Request): void {
  request.bytes = words.bytes;
  request.setCommand(command, count);
  for (let slot = 0; slot < count; slot++) {
    const { name, kind } = command.fields[slot]!;
    if (kind === 'label') request.setLabel(slot, labelIn(words, slot + 1, name));
    else if (kind === 'integer') request.setNumber(slot, integerIn(words, slot + 1, name));
    else if (kind === 'duration' || kind === 'wait')
      request.setNumber(slot, durationIn(words, slot + 1, name));
    else request.setRange(slot, words.start(slot + 1), words.end(slot + 1));
  }
}

function declared(command: Command, name = command.name.replace(' ', '.')): [string, OwnCommand] {
  const least = command.fields.filter(({ optional }) => !optional).length;
  const read: OwnCommand = (words, request) => {
    const count = words.fieldCount - 1;
    if (command === CLEAR && count === 1) return readFields(CLEAR_SCOPE, count, words, request);
    if (count < least || count > command.fields.length) throw misuse(usageOf({ ...command, name }));
    readFields(command, count, words, request);
  };
  return [name, read];
}

/** The last quota, which most commands repeat. One string for them all is hashed only once. */
let last = { limit: '', per: '', rest: '', quota: '' };

function quotaOf(limit: string, per: string, rest: string): string {
  if (limit === last.limit && per === last.per && rest === last.rest) return last.quota;
  parseInteger('limit', limit);
  parseDuration('per', per, 's');
  return (last = { limit, per, rest, quota: checkedLabel('the quota', `${limit}/${per}${rest}`) }).quota;
}

const limit: OwnCommand = (words, request) => {
  if (words.fieldCount < 5 || words.fieldCount % 2 === 0)
    throw misuse('limit <scope> <key> <limit> <per> [BURST n] [COST n] [ALGORITHM name]');
  let [algorithm, burst, cost] = ['', '', 1];
  for (let slot = 5; slot < words.fieldCount; slot += 2) {
    const option = optionAt(words, slot);
    if (option === 'cost') cost = integerIn(words, slot + 1, 'cost');
    else if (option === 'burst') burst = `:burst=${integerIn(words, slot + 1, 'burst')}`;
    else if (option === 'algorithm')
      algorithm = `:${checkQuota(1, 1, undefined, optionAt(words, slot + 1)).algorithm}`;
    else
      throw redisError(
        `syntax error: unknown option '${argForError(words, slot)}'; use BURST, COST or ALGORITHM`,
      );
  }
  readFields(LIMIT, 2, words, request);
  request.setLabel(LIMIT.slot.quota, quotaOf(numberText(words, 3), numberText(words, 4), algorithm + burst));
  request.setNumber(LIMIT.slot.cost, cost);
  request.fieldCount = LIMIT.fields.length;
};

const breakerAsk: OwnCommand = (words, request, client) => {
  if (words.fieldCount < 3 || words.fieldCount % 2 === 0)
    throw misuse('breaker.ask <scope> <key> [option value ...]');
  readFields(BREAKER_ADMIT, 2, words, request);
  request.setNumber(BREAKER_ADMIT.slot.client, client);
  const options: string[] = [];
  for (const slot of slotsFrom(words, 3, 2)) {
    if (optionAt(words, slot) === 'client')
      request.setNumber(BREAKER_ADMIT.slot.client, integerIn(words, slot + 1, 'client'));
    else options.push(`${labelIn(words, slot, 'an option')}=${numberText(words, slot + 1)}`);
  }
  request.setLabel(BREAKER_ADMIT.slot.options, checkedLabel('the options', options.join(',')));
  request.fieldCount = BREAKER_ADMIT.fields.length - (options.length === 0 ? 1 : 0);
};

export const OWN_COMMANDS: ReadonlyMap<string, OwnCommand> = new Map([
  ...[...NAMED_COMMANDS, LOCK_ACQUIRE, LOCK_EXTEND, LOCK_RELEASE].map((command) => declared(command)),
  declared(BREAKER_SETTLE, 'breaker.report'),
  ['breaker.ask', breakerAsk],
  ['limit', limit],
]);
