import type { Command } from '../../protocol/declaration.js';
import { connectionMeanings } from './connection.js';
import { counterMeanings } from './counter.js';
import { entryMeanings } from './entry.js';
import { keepMeanings } from './keep.js';
import type { Meaning } from './meaning.js';
import { queueMeanings } from './queue.js';
import { raterMeanings } from './rater.js';

const ALL_MEANINGS = [
  connectionMeanings,
  counterMeanings,
  entryMeanings,
  keepMeanings,
  queueMeanings,
  raterMeanings,
];

const byType: Meaning[] = [];
for (const [command, meaning] of ALL_MEANINGS.flat()) byType[command.type] = meaning;

export function meaningOf(command: Command): Meaning {
  return byType[command.type]!;
}
