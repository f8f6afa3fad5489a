import { SiderError } from '../../protocol/errors.js';
import type { Decision } from '../../protocol/rules/limit/limit-state.js';
import { takeEach } from '../../protocol/rules/limit/take-each.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Context, Handler } from '../commands/handler.js';
import { charge, checkTake, costOf, giveBack, quotasOf, takeAllItems } from '../commands/limit.js';
import type { StateStore } from './state/state-store.js';

type TimedDecision = Decision & { readonly atMs: number };

/** Runs LIMIT TAKE ALL. Its keys may be on different masters, so each is stored by itself. */
export async function takeAll(
  takes: readonly Request[],
  keys: readonly string[],
  states: StateStore,
): Promise<Item> {
  const charges = takes.map((request, at) => {
    const run = (decide: (context: Context) => Decision): Promise<TimedDecision> =>
      new Promise((resolve, reject) => {
        // The handler may run several times, and the last run is the one that counts.
        let result: TimedDecision;
        const handler: Handler = (_, session, context) => {
          result = { ...decide(context), atMs: context.nowMs };
          session.ok(request.id);
        };
        const finish = (reply: Item): void => (reply instanceof SiderError ? reject(reply) : resolve(result));
        states.add(keys[at]!, { request, handler, finish });
      });
    return {
      peek: () => run((context) => (context.markUnchanged(), checkTake(request, context))),
      take: () => run((context) => charge(request, quotasOf(request), costOf(request), context)),
      revert: ({ atMs }: TimedDecision) =>
        run((context) => ({ ...giveBack('revert', request, atMs, context), allowed: true, retryAfterMs: 0 })),
    };
  });
  return takeAllItems(await takeEach(charges));
}
