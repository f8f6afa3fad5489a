import type { Item } from '../../../protocol/wire/items.js';
import type { AnnouncedAddress } from './dial.js';

/** What a server announces in place of a host name that it was told to prefer, but does not have. */
export const UNKNOWN_HOST = '?';

export interface SlotRange {
  readonly first: number;
  readonly last: number;
  /** The master, and then its replicas. */
  readonly servers: readonly AnnouncedAddress[];
}

type ServerItem = [endpoint: Buffer | null, port: number, id: Buffer, metadata?: Buffer[]];

/** Reads the reply to CLUSTER SLOTS, in the order of the slots. An empty endpoint stands for the host that was asked. */
export function readSlotMap(reply: readonly Item[], askedHost: string): SlotRange[] {
  const addressOf = ([endpoint, port, , metadata = []]: ServerItem): AnnouncedAddress => {
    const field = (name: string): string | undefined =>
      metadata.find((_, at) => at % 2 === 1 && String(metadata[at - 1]) === name)?.toString();
    const host = String(endpoint) === UNKNOWN_HOST ? field('ip') : endpoint?.toString();
    return { host: host || askedHost, port, hostname: field('hostname') || undefined };
  };
  return (reply as [number, number, ...ServerItem[]][])
    .map(([first, last, ...servers]) => ({ first, last, servers: servers.map(addressOf) }))
    .sort((a, b) => a.first - b.first);
}
