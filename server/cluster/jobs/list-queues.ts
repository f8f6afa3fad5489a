import { JOBS_COUNTS } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import type { Item, MapItem } from '../../../protocol/wire/items.js';
import { type Request, requestFor, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import { MAX_LISTED_QUEUES, sortByName } from '../../commands/jobs/operator.js';
import { scopesToList } from '../../commands/listing.js';
import type { Session } from '../../engine/session.js';
import type { KeyNames } from '../redis/key-names.js';
import { orThrow } from '../redis/errors.js';
import type { JobStore } from './job-store.js';
import type { QueueIndex } from './queue-index.js';

/** Answers JOBS LIST on a node. It leaves out a key that now holds another type. */
export async function listQueues(
  request: Request,
  session: Session,
  names: KeyNames,
  index: QueueIndex,
  jobs: JobStore,
): Promise<Item> {
  const prefixes = scopesToList(request, session)?.map((scope) => names.scopePrefix(scope)) ?? [names.root];
  const found = await Promise.all(prefixes.map((prefix) => index.keys(prefix, MAX_LISTED_QUEUES)));
  const keys = found.flat().slice(0, MAX_LISTED_QUEUES);
  const rowsOf = async (key: string): Promise<Item[][]> => {
    const scopeAndKey = scopeAndKeyOf(names.addressOf(key)!);
    const counts = await new Promise<Item>((finish) =>
      jobs.add(key, { request: requestFor(JOBS_COUNTS, ...scopeAndKey), finish }),
    );
    if (counts instanceof SiderError && counts.code === 'WRONG_TYPE') return [];
    return [[...scopeAndKey, ...(orThrow(counts) as MapItem).pairs.map(([, count]) => count)]];
  };
  return sortByName((await Promise.all(keys.map(rowsOf))).flat());
}
