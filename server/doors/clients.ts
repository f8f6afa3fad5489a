import type { Socket } from 'node:net';
import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { ClientRegistry } from '../engine/server-info.js';
import type { Log } from '../log.js';
import { type Line, Peer } from './peer.js';

/** Connections past the cap that are kept until they can be told so in their own protocol, and for how long. */
export const MAX_UNSEATED = 1000;
const UNSEATED_MS = 1000;
/** Past the cap, so that an operator can see who has filled it. */
const OPERATOR_SEATS = 4;
const LONGEST_ROUND_MS = 1000;
/** Warnings about clients come no more often than this, so that they cannot flood the log. */
const WARNING_PAUSE_MS = 1000;
/** The log warns as the connections pass the first share of the cap, and again once they have been below the second. */
const [CROWDED, RELIEVED] = [0.9, 0.8];

export interface ClientLimits {
  readonly maxClients: number;
  readonly maxClientMemory: number;
  /** 0 for none. */
  readonly idleTimeout: number;
  readonly frameTimeout: number;
}

/** Every connection, through any door, and the bounds on them all. */
export class Clients implements ClientRegistry {
  readonly #limits: ClientLimits;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #peers = new Set<Peer>();
  readonly #seats = { regular: 0, operator: 0, none: 0 };
  #bytes = 0;
  #pastRequests = 0;
  #isCrowded = false;
  #nextRound: Timer | undefined = undefined;
  #lastWarningMs = -Infinity;

  constructor(limits: ClientLimits, clock: Clock, log: Log) {
    this.#limits = limits;
    this.#clock = clock;
    this.#log = log;
  }

  get size(): number {
    return this.#peers.size;
  }

  get maxClients(): number {
    return this.#limits.maxClients;
  }

  get requests(): number {
    let requests = this.#pastRequests;
    for (const peer of this.#peers) requests += peer.requests;
    return requests;
  }

  /** Past the cap a peer has no seat, and its door must answer it with `refusal`. */
  add(socket: Socket, connect: (peer: Peer) => Line): void {
    const { maxClients } = this.#limits;
    const peer = new Peer(socket, this.#clock.now());
    const client = peer.address;
    socket.on('error', (error) => this.#log.debug('connection failed', { client, cause: error.message }));
    if (this.#seats.regular < maxClients) peer.seat = 'regular';
    else if (this.#seats.none === MAX_UNSEATED) return void socket.destroy();
    this.#seats[peer.seat]++;
    this.#peers.add(peer);
    peer.line = connect(peer);
    socket.on('close', () => this.#remove(peer));
    this.#log.debug('client connected', { client });
    this.#nextRound ??= this.#planRound();
    if (this.#isCrowded || this.#seats.regular < CROWDED * maxClients) return;
    this.#isCrowded = true;
    this.#log.warn('connections are at 90% of --max-clients', {
      clients: this.#seats.regular,
      maxClients,
      ...this.#busiest(),
    });
  }

  /** Gives the error to answer with, unless there is a seat after all. */
  refusal(peer: Peer, isOperator: boolean): SiderError | undefined {
    if (peer.seat !== 'none') return undefined;
    const { maxClients } = this.#limits;
    const hasOperatorSeat = isOperator && this.#seats.operator < OPERATOR_SEATS;
    if (this.#seats.regular >= maxClients && !hasOperatorSeat) {
      const advice = 'share one client in each process; "sider clients" shows who is connected';
      return new SiderError(
        'TOO_MANY_CLIENTS',
        `the server has ${maxClients} connections (--max-clients); ${advice}`,
      );
    }
    peer.seat = hasOperatorSeat ? 'operator' : 'regular';
    this.#seats.none--;
    this.#seats[peer.seat]++;
    return undefined;
  }

  /** Call it when a peer may hold more. Past the bound on their sum, those that hold most are dropped. */
  reweigh(peer: Peer): void {
    this.#weigh(peer);
    const { maxClientMemory } = this.#limits;
    if (this.#bytes <= maxClientMemory) return;
    for (const other of this.#peers) {
      other.line.trim();
      this.#weigh(other);
    }
    // A little further than need be, so that this is not done again at the next byte.
    const heaviest = this.#bytes <= maxClientMemory ? [] : [...this.#peers].sort((a, b) => b.bytes - a.bytes);
    for (const other of heaviest) {
      if (this.#bytes <= CROWDED * maxClientMemory) return;
      this.warn(
        other,
        `it holds ${other.bytes} bytes, the most of clients that together pass --max-client-memory`,
      );
      other.socket.destroy();
      other.line.trim();
      this.#weigh(other);
    }
  }

  /** Logs why a connection is being closed. */
  warn({ address: client }: Pick<Peer, 'address'>, cause: string): void {
    const nowMs = performance.now();
    const isTooSoon = nowMs - this.#lastWarningMs < WARNING_PAUSE_MS;
    if (!isTooSoon) this.#lastWarningMs = nowMs;
    this.#log[isTooSoon ? 'debug' : 'warn']('closing a connection', { client, cause });
  }

  get peers(): Peer[] {
    return [...this.#peers];
  }

  timesOf({ connectedMs, activeMs, requests, seenRequests }: Peer): [ageMs: number, idleMs: number] {
    const nowMs = this.#clock.now();
    return [nowMs - connectedMs, requests === seenRequests ? nowMs - activeMs : 0];
  }

  rows(): Item[] {
    return this.peers.map((peer) => {
      const { address, name, version, requests, waits } = peer;
      this.#weigh(peer);
      return [
        address,
        Buffer.from(name, 'latin1'),
        version,
        ...this.timesOf(peer),
        requests,
        waits,
        peer.bytes,
      ];
    });
  }

  #weigh(peer: Peer): void {
    const bytes = peer.socket.destroyed ? 0 : peer.line.bufferedBytes + peer.waitBytes;
    this.#bytes += bytes - peer.bytes;
    peer.bytes = bytes;
  }

  #remove(peer: Peer): void {
    this.#weigh(peer);
    this.#peers.delete(peer);
    this.#pastRequests += peer.requests;
    this.#seats[peer.seat]--;
    if (this.#seats.regular < RELIEVED * this.#limits.maxClients) this.#isCrowded = false;
    this.#log.debug('client left', { client: peer.address });
    if (this.#peers.size > 0) return;
    this.#nextRound?.cancel();
    this.#nextRound = undefined;
  }

  #busiest(): { mostFrom: string; most: number } {
    const counts = new Map<string, number>();
    for (const { host } of this.#peers) counts.set(host, (counts.get(host) ?? 0) + 1);
    const [mostFrom, most] = [...counts].sort((a, b) => b[1] - a[1])[0]!;
    return { mostFrom, most };
  }

  #planRound(): Timer {
    const { idleTimeout, frameTimeout } = this.#limits;
    return this.#clock.after(
      Math.ceil(Math.min(LONGEST_ROUND_MS, (idleTimeout || Infinity) / 4, frameTimeout / 4)),
      () => {
        this.#nextRound = this.#planRound();
        const nowMs = this.#clock.now();
        for (const peer of this.#peers) this.#inspect(peer, nowMs);
      },
    );
  }

  /** Times count from the round that first sees a thing, so a timeout may be late by a round but never early. */
  #inspect(peer: Peer, nowMs: number): void {
    const { idleTimeout, frameTimeout } = this.#limits;
    const { line, socket } = peer;
    const hasMoved = peer.requests !== peer.seenRequests;
    peer.seenRequests = peer.requests;
    if (hasMoved || peer.waits > 0) peer.activeMs = nowMs;
    if (!hasMoved) line.trim();
    this.#weigh(peer);
    peer.overdueSinceMs = !line.isOverdue
      ? Infinity
      : hasMoved
        ? nowMs
        : Math.min(peer.overdueSinceMs, nowMs);
    if (nowMs - peer.overdueSinceMs >= frameTimeout) {
      if (socket.writableEnded) socket.destroy();
      else
        line.end(
          new SiderError(
            'TOO_SLOW',
            `a frame or the greeting was unfinished after ${frameTimeout}ms (--frame-timeout)`,
          ),
        );
    } else if (idleTimeout > 0 && nowMs - peer.activeMs >= idleTimeout && !line.isOverdue) {
      line.end(new SiderError('TOO_SLOW', `the connection was idle for ${idleTimeout}ms (--idle-timeout)`));
    } else if (peer.seat === 'none' && nowMs - peer.connectedMs >= UNSEATED_MS) {
      const refusal = this.refusal(peer, false);
      if (refusal !== undefined) line.end(refusal);
    }
  }
}
