import type { Command } from '../../protocol/commands/declaration.js';
import { BREAKER_SHOW } from '../../protocol/commands/index.js';
import { type BreakerView, viewItems } from '../../protocol/rules/breaker/view.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, inSameScope, type Request, SCOPE_SLOT } from '../../protocol/wire/request.js';
import { breakerRow, sortOpenFirst } from '../commands/breaker-operator.js';
import { breakerType, removeClient, unsubscribeClient } from '../commands/breaker.js';
import type { Handler } from '../commands/handler.js';
import type { Session } from '../engine/session.js';
import type { Subscribers, Topic } from '../engine/subscribers.js';
import { ABSENT } from '../keyspace/keyspace.js';
import type { Naming } from './naming.js';
import type { Shards } from './redis/shards.js';
import type { Round } from './round.js';
import { ENROL } from './scripts.js';
import type { States } from './states.js';
import type { StoredState } from './stored-state.js';

/** A breaker is listed until the end of the span in which it would expire, so that the list is seldom written. */
const LISTING_SPAN_MS = 5 * 60_000;
const MAX_LOOKED_AT = 10_000;

export interface BreakersHost {
  readonly shards: Shards;
  readonly naming: Naming;
  readonly states: States;
  readonly breakerClients: Subscribers<number>;
  /** Runs a meaning on the entry at an address. Rejects with a failure. */
  apply(command: Command, address: Address, handler?: Handler): Promise<Item>;
}

function listedUntilMs(state: StoredState | undefined): number {
  return state?.type === breakerType ? Math.ceil(state.deadlineMs / LISTING_SPAN_MS) * LISTING_SPAN_MS : 0;
}

/** What clients act on. */
function gistOf({ epoch, freePermits, reportRequestMs, policy }: BreakerView): string {
  return [epoch, freePermits > 0, reportRequestMs > 0, ...Object.values(policy)].join();
}

/** A node's part in breakers: it tells its own clients of what any node has changed, and keeps the list of them all. */
export class BreakerDesk {
  readonly #host: BreakersHost;
  /** By key, those that this node's clients use, and what they were last told. */
  readonly #told = new Map<string, { address: Address; gist: string | undefined }>();

  constructor(host: BreakersHost) {
    this.#host = host;
  }

  /** A new breaker is listed before it is answered for. Its clients hear after the replies, whose views are older. */
  onRound(key: string, address: Address, round: Round, answer: () => void): void {
    const { shards, naming, breakerClients } = this.#host;
    const conclude = (): void => {
      answer();
      const audience = breakerClients.at(address);
      if (audience !== undefined) this.#tell(key, audience, round.view);
    };
    const untilMs = listedUntilMs(round.after);
    if (untilMs === listedUntilMs(round.before)) return conclude();
    const list = naming.own('breakers');
    shards.call(
      list,
      [
        'evalsha',
        ENROL.sha,
        1,
        list,
        key,
        untilMs === Infinity ? 'inf' : untilMs,
        (round.after ?? round.before)!.nowMs,
      ],
      conclude,
    );
  }

  /** Looks at one breaker, or at all, if this node's clients use it. That is what makes up for a notice that was lost. */
  look(only?: string): void {
    for (const key of only === undefined ? this.#told.keys() : [only]) {
      const address = this.#told.get(key)?.address;
      if (address !== undefined && this.#host.breakerClients.at(address) !== undefined)
        this.#host.states.look(key, address);
      else this.#told.delete(key);
    }
  }

  async leave(address: Address, session: Session): Promise<true> {
    const client = unsubscribeClient(this.#host.breakerClients, address, session);
    if (client === undefined) return true;
    await this.#host.apply(BREAKER_SHOW, address, (request, reply, context) => {
      removeClient(request, client, context);
      reply.ok(request.id);
    });
    return true;
  }

  async list(request: Request): Promise<Item> {
    const { shards, naming } = this.#host;
    const list = naming.own('breakers');
    const keys = (await shards.ask(list, 'zrange', list, 0, MAX_LOOKED_AT - 1, 'rev')) as Buffer[];
    const addresses = keys
      .map((key) => naming.addressOf(key.toString('latin1'))!)
      .filter((address) => !request.has(SCOPE_SLOT) || inSameScope(address, request));
    const rowOf: Handler = (each, reply, context) => {
      const entry = context.keyspace.find(each, context.nowMs);
      reply.item(
        each.id,
        entry !== ABSENT && context.keyspace.typeOf(entry) === breakerType
          ? breakerRow(entry, context)
          : null,
      );
    };
    const rows = await Promise.all(
      addresses.map((address) => this.#host.apply(BREAKER_SHOW, address, rowOf)),
    );
    return sortOpenFirst(rows.filter((row) => row !== null) as Item[][]);
  }

  #tell(key: string, audience: Topic<number>, view: BreakerView | undefined): void {
    const told = this.#told.get(key);
    const gist = view && gistOf(view);
    this.#told.set(key, { address: audience.address, gist });
    if (told !== undefined && told.gist !== gist)
      audience.push('breaker', view === undefined ? null : viewItems(view));
  }
}
