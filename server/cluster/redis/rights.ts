// Finds the rights in Redis's ACL that a node needs and lacks, by running each command in a way that changes nothing.
// ACL DRYRUN is for admins only, and a script's `acl_check_cmd` can crash Redis 7.0.
import type { Item } from '../../../protocol/wire/items.js';
import type { RedisConnection } from './connection.js';
import { isRefusal } from './errors.js';

/** The commands of the node and its scripts. K is a key that nothing else uses. One that is only passed on fails by itself. */
const COMMANDS =
  `ping, eval return 0, evalsha ${'0'.repeat(40)} 0, multi, exec, pubsub numsub, scan 0 count 1,
  exists K, type K, getex K, set K 0 xx, persist K, pexpire K 0, pexpireat K 0,
  zadd K xx 0 m, zrem K m, zscore K m, zcard K, zpopmin K, zrange K 0 0, zrangebyscore K 0 0, zremrangebyscore K 0 0,
  zlexcount K - +, zrangebylex K - +, zremrangebylex K - +,
  hset K f 0, hincrby K f 0, hget K f, hgetall K, hlen K, hdel K f, del K, unlink K`.split(/,\s+/);

export interface RightsCheck {
  readonly connection: RedisConnection;
  /** A connection that may subscribe. */
  readonly subscriber: RedisConnection;
  /** What the names of the node's keys, and of its channels, start with. */
  readonly keyRoot: string;
  readonly channelRoot: string;
  readonly waitsForReplicas: boolean;
}

/** Returns the missing rights as ACL rules, such as `+multi`. */
export async function missingRights(check: RightsCheck): Promise<string[]> {
  const { connection, subscriber, keyRoot, channelRoot } = check;
  const [key, channel] = [`${keyRoot}#rights`, `${channelRoot}#rights`];
  const lines = [
    ...COMMANDS,
    ...(connection.isCluster ? ['cluster slots', 'asking', 'ping'] : []),
    ...(check.waitsForReplicas ? ['wait 0 1'] : []),
  ];
  const replies = await Promise.all([
    ...lines.map((line) => connection.request(...line.split(' ').map((word) => (word === 'K' ? key : word)))),
    subscriber.request('publish', channel, ''),
    subscriber.request('subscribe', channel),
    subscriber.request('unsubscribe', channel),
  ]);
  const ruleFor = (reply: Item): string[] => {
    if (!isRefusal(reply, 'NOPERM')) return [];
    const command = /to run the '([\w|]+)'/.exec(reply.detail)?.[1];
    if (command !== undefined) return [`+${command}`];
    return [/channel/.test(reply.detail) ? `&${channelRoot}*` : `~${keyRoot}*`];
  };
  return [...new Set(replies.flatMap(ruleFor))];
}
