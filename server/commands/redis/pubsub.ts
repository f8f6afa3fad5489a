// The commands that subscribe and unsubscribe reply with a list of confirmations, which the door sends one by one.
import { optionAt, slotsFrom, unknownSubcommand } from '../../../protocol/redis/args.js';
import { wrongArity } from '../../../protocol/redis/errors.js';
import { patternAt } from '../../../protocol/redis/glob.js';
import type { Item } from '../../../protocol/wire/items.js';
import { copyAddress, type Request, scopeAndKeyOf } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { publish } from '../channel.js';
import { type Context, type Handler, redisHandlers } from '../handler.js';
import { matcherOf } from './scan.js';

type Kind = 'named' | 'patterns';

function subscribeHandler(kind: Kind): Handler {
  return (request, session, { channels }) => {
    const slots = slotsFrom(request, 1);
    if (kind === 'patterns') for (const slot of slots) patternAt(request, slot);
    channels[kind].checkCount(session, slots.length);
    const confirmations = slots.map((slot) => {
      channels[kind].subscribe(request.at(slot), session, true);
      return [request.command.name, Buffer.from(request.range(slot)), channels.countOf(session)];
    });
    session.item(request.id, confirmations);
  };
}

function unsubscribeHandler(kind: Kind): Handler {
  return (request, session, { channels }) => {
    const addresses = request.has(1)
      ? slotsFrom(request, 1).map((slot) => copyAddress(request.at(slot)))
      : channels[kind].of(session).map(({ address }) => address);
    const confirmation = (name: Item): Item => [request.command.name, name, channels.countOf(session)];
    const confirmations = addresses.map((address) => {
      channels[kind].unsubscribe(address, session);
      return confirmation(scopeAndKeyOf(address)[1]);
    });
    session.item(request.id, confirmations.length > 0 ? confirmations : [confirmation(null)]);
  };
}

function pubsub(request: Request, session: Session, { channels: { named, patterns } }: Context): void {
  const verb = optionAt(request, 1);
  if (verb === 'channels' && request.fieldCount <= 3) {
    const names = named.inScope(request).map(({ address }) => scopeAndKeyOf(address)[1]);
    session.item(request.id, request.has(2) ? names.filter(matcherOf(patternAt(request, 2))) : names);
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
