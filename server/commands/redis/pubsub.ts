// The commands that subscribe and unsubscribe reply with a list of confirmations, which the door sends one by one.
import { optionAt, slotsFrom, unknownSubcommand } from '../../../protocol/redis/args.js';
import { wrongArity } from '../../../protocol/redis/errors.js';
import { patternAt } from '../../../protocol/redis/glob.js';
import { ByteList, type Item } from '../../../protocol/wire/items.js';
import { type Address, type Request, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { subscriptionBytes } from '../../engine/subscribers.js';
import { publish } from '../channel.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { matcherOf } from './scan.js';

type Kind = 'named' | 'patterns';

function subscribeHandler(kind: Kind): Handler {
  return (request, session, { channels }) => {
    const slots = slotsFrom(request, 1);
    const owner = session.owner ?? session;
    if (kind === 'patterns') for (const slot of slots) patternAt(request, slot);
    channels[kind].checkCount(session, slots.length);
    // All of them or none are made, because the connection learns of them only from the confirmations.
    const isNew = (slot: number): boolean => !channels[kind].at(request.at(slot))?.members.has(owner);
    const bytes = slots.filter(isNew).reduce((sum, slot) => sum + subscriptionBytes(request.at(slot)), 0);
    if (bytes > 0) owner.checkHeap?.(bytes);
    const confirmations = slots.map((slot) => {
      channels[kind].subscribe(request.at(slot), session, true);
      return [request.command.name, Buffer.from(request.range(slot)), channels.countOf(session)];
    });
    session.item(request.id, confirmations);
  };
}

function unsubscribeHandler(kind: Kind): Handler {
  return (request, session, { channels }) => {
    const confirmation = (name: Item): Item => [request.command.name, name, channels.countOf(session)];
    const unsubscribe = (address: Address): Item => {
      channels[kind].unsubscribe(address, session);
      return confirmation(Buffer.from(scopeAndKeyOf(address)[1]));
    };
    const confirmations = request.has(1)
      ? slotsFrom(request, 1).map((slot) => unsubscribe(request.at(slot)))
      : channels[kind].of(session).map(({ address }) => unsubscribe(address));
    session.item(request.id, confirmations.length > 0 ? confirmations : [confirmation(null)]);
  };
}

function pubsub(request: Request, session: Session, { channels: { named, patterns } }: Context): void {
  const verb = optionAt(request, 1);
  if (verb === 'channels' && request.fieldCount <= 3) {
    const [names, matches] = [new ByteList(), request.has(2) && matcherOf(patternAt(request, 2))];
    for (const { address } of named.inScope(request)) {
      const [, name] = scopeAndKeyOf(address);
      if (!matches || matches(name)) names.add(name, 0, name.length);
    }
    session.item(request.id, names);
  } else if (verb === 'numsub') {
    const pairOf = (slot: number): Item[] => [
      Buffer.from(request.range(slot)),
      named.at(request.at(slot))?.members.size ?? 0,
    ];
    session.item(request.id, slotsFrom(request, 2).flatMap(pairOf));
  } else if (verb === 'numpat' && request.fieldCount === 2) {
    session.integer(request.id, patterns.inScope(request).length);
  } else {
    throw verb === 'channels' || verb === 'numpat'
      ? wrongArity(`pubsub|${verb}`)
      : unknownSubcommand(request, 'CHANNELS, NUMSUB and NUMPAT');
  }
}

export const pubsubHandlers = redisHandlers({
  subscribe: subscribeHandler('named'),
  psubscribe: subscribeHandler('patterns'),
  unsubscribe: unsubscribeHandler('named'),
  punsubscribe: unsubscribeHandler('patterns'),
  publish,
  pubsub,
});
