import { randomBytes } from 'node:crypto';
import type { Command } from '../../protocol/commands/declaration.js';
import { HELLO } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { REDIS } from '../../protocol/redis/table.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, Request, requestFor, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { SizeBounds } from '../../protocol/wire/size-bounds.js';
import { type Clock, systemClock } from '../../runtime/clock.js';
import type { Handler } from '../commands/handler.js';
import { Channels } from '../engine/channels.js';
import { NO_BARRIER } from '../engine/commit-barrier.js';
import type { Engine } from '../engine/engine.js';
import { internalError } from '../engine/internal-error.js';
import { LimitTraffic } from '../engine/limit-traffic.js';
import { type ClientRegistry, type ServerInfo, serverInfoOf } from '../engine/server-info.js';
import type { Session } from '../engine/session.js';
import { Subscribers } from '../engine/subscribers.js';
import type { Log } from '../log.js';
import { BreakerDesk, type BreakersHost } from './breaker-desk.js';
import { Forwarder, type ForwarderHost } from './forwarder.js';
import { Naming } from './naming.js';
import { Pops } from './pops.js';
import { orThrow, Shards } from './redis/shards.js';
import type { RedisTarget } from './redis/url.js';
import { Relay } from './relay.js';
import type { Round } from './round.js';
import { Scans, type ScansHost } from './scans.js';
import { type NodeState, Scratch } from './scratch.js';
import { REMOVE, SCRIPTS } from './scripts.js';
import { States, type StatesHost, unchangedBy } from './states.js';
import { taskOf } from './tasks.js';
import { Job, type Task, Turns } from './turns.js';

/** How often a node looks at what its clients wait for, in case a notice was lost. It runs on real time. */
const POLL_MS = 1000;
/** The id outlasts the last node by this long, and is renewed at each poll. */
const ID_MS = 86_400_000;

export interface ClusterOptions {
  readonly target: RedisTarget;
  readonly ca: string | undefined;
  readonly prefix: string;
  readonly waitReplicas: number;
  readonly sizeBounds: SizeBounds;
  readonly clients: ClientRegistry;
  /** In place of Redis's. */
  readonly clock: Clock | undefined;
  readonly log: Log;
}

const NO_REQUEST = new Request();

/** A node that keeps all its state in Redis, so that any number of them serve the same data. */
export class ClusterEngine implements Engine, NodeState, StatesHost, ForwarderHost, ScansHost, BreakersHost {
  readonly barrier = NO_BARRIER;
  readonly channels = new Channels();
  readonly traffic = new LimitTraffic();
  readonly breakerClients = new Subscribers<number>('breakers');
  readonly states: States = new States(this);
  readonly forwarder: Forwarder = new Forwarder(this);
  readonly pops: Pops = new Pops(this.forwarder, this);
  readonly scans: Scans = new Scans(this);
  readonly breakers: BreakerDesk = new BreakerDesk(this);
  readonly shards: Shards;
  readonly naming: Naming;
  readonly relay: Relay;
  readonly scratch: Scratch;
  readonly sizeBounds: SizeBounds;
  readonly clients: ClientRegistry;
  readonly clock: Clock;
  readonly log: Log;
  readonly waitReplicas: number;
  readonly #hasOwnClock: boolean;
  readonly #bornMs: number;
  readonly #turns = new Map<Session, Turns>();
  /** Sessions that have gone, and whose permits are on their way back. */
  readonly #farewells = new Set<Promise<unknown>>();
  #id = '';
  #nowMs = 0;
  #poll: NodeJS.Timeout | undefined = undefined;

  constructor(options: ClusterOptions) {
    const { target, ca, prefix, clock, log } = options;
    ({ sizeBounds: this.sizeBounds, clients: this.clients, waitReplicas: this.waitReplicas } = options);
    this.log = log;
    this.clock = clock ?? systemClock;
    this.#hasOwnClock = clock !== undefined;
    this.#bornMs = this.clock.now();
    this.shards = new Shards({ target, ca, scripts: SCRIPTS }, log);
    this.naming = new Naming(prefix);
    // Redis's databases share their channels.
    const channelNaming = target.database === 0 ? this.naming : new Naming(`${prefix}@${target.database}`);
    this.relay = new Relay(this.shards, channelNaming, this.channels, (key) => this.#look(key));
    this.scratch = new Scratch(this);
  }

  async open(): Promise<void> {
    await this.shards.open();
    await this.#keepInTouch();
    this.#poll = setInterval(() => {
      void this.#keepInTouch();
      this.relay.prune();
      this.#look();
    }, POLL_MS);
  }

  info(): ServerInfo {
    const ready = Number(this.shards.isWhole && this.#id !== '' && this.relay.isReady);
    return serverInfoOf(this.clients, {
      engine: 'redis',
      engineId: this.#id,
      ready,
      uptimeMs: this.clock.now() - this.#bornMs,
      redisCalls: this.shards.calls,
    });
  }

  readClock(): void {
    this.#nowMs = this.clock.now();
  }

  prefetch(): void {}

  execute(given: Request, session: Session): boolean {
    const request = given.copy();
    try {
      return this.#add(session, request, taskOf(request, this));
    } catch (error) {
      const refused = this.explain({ request }, error);
      return this.inOrder(session, () => session.error(request.id, refused));
    }
  }

  inOrder(session: Session, work: () => void): boolean {
    if (this.#turns.has(session))
      return this.#add(session, NO_REQUEST, { lane: 'local', key: '', start: work });
    work();
    return true;
  }

  endSession(session: Session, reason: SiderError, done: () => void): void {
    const turns = this.#turns.get(session);
    if (turns === undefined) return done();
    const farewell = new Promise<void>((resolve) => turns.leave(reason, resolve)).then(async () => {
      this.#turns.delete(session);
      this.channels.unsubscribeAll(session);
      const partings = this.breakerClients
        .of(session)
        .map(({ address }) => this.breakers.leave(address, session));
      done();
      await Promise.allSettled(partings);
      this.#farewells.delete(farewell);
    });
    this.#farewells.add(farewell);
  }

  async close(): Promise<void> {
    clearInterval(this.#poll);
    await Promise.all(this.#farewells);
    this.relay.close();
    this.shards.close();
  }

  timesAt(key: string): { nowMs: number; sinceMs: number } {
    if (this.#hasOwnClock) return { nowMs: this.clock.now(), sinceMs: this.#bornMs };
    const { offsetMs = 0, readyAtMs = 0 } = this.shards.linkOf(key) ?? {};
    return { nowMs: systemClock.now() + offsetMs, sinceMs: readyAtMs + offsetMs };
  }

  nowAt(key: string): number {
    return this.timesAt(key).nowMs;
  }

  onRound(key: string, address: Address, round: Round, answer: () => void): void {
    for (const isAdmitted of round.takes) this.traffic.count(address, isAdmitted);
    if (round.isNews) this.relay.notify(key);
    this.breakers.onRound(key, address, round, answer);
  }

  wake(key: string): void {
    this.relay.notify(key);
    this.pops.wake(key);
  }

  async remove(key: string, address: Address): Promise<boolean> {
    const count = await this.shards.ask(key, 'evalsha', REMOVE.sha, 1, key);
    return (count === -1 ? await this.apply(REDIS.del, address) : count) === 1;
  }

  apply(command: Command, address: Address, handler?: Handler): Promise<Item> {
    const request = requestFor(command, ...scopeAndKeyOf(address));
    return new Promise<Item>((finish) =>
      this.states.add(this.naming.keyOf(address), { request, handler, finish }),
    ).then(orThrow);
  }

  /** For a command that asks nothing of Redis. */
  answer(request: Request, session: Session): Item {
    const { command } = request;
    // Without the id, a client could not tell whether it may move here from another node.
    if (command === HELLO && this.#id === '')
      return new SiderError('ENGINE_AWAY', 'this node has not reached Redis yet');
    this.scratch.clear(this.nowAt(this.naming.own('id')));
    return command === REDIS.unwatch || this.scratch.run(request, session)!;
  }

  explain({ request }: Pick<Job, 'request'>, error: unknown): SiderError {
    if (!(error instanceof SiderError)) return internalError(request.command, error, this.log);
    return request.command.writes || request.command.name === 'publish' ? error : unchangedBy(error);
  }

  #add(session: Session, request: Request, task: Task): boolean {
    let turns = this.#turns.get(session);
    if (turns === undefined) this.#turns.set(session, (turns = new Turns(session, this.clock)));
    return turns.add(new Job(request, task, turns, this.#nowMs));
  }

  #look(key?: string): void {
    this.breakers.look(key);
    if (key === undefined) {
      this.states.lookAtAll();
      this.pops.wakeAll();
    } else {
      this.states.look(key);
      this.pops.wake(key);
    }
  }

  /** The first node names the engine, and the rest take up that name. Clients hear if it changes, or if they had better move. */
  async #keepInTouch(): Promise<void> {
    const key = this.naming.own('id');
    const proposed = this.#id || randomBytes(8).toString('hex');
    const commands = [
      ['set', key, proposed, 'nx', 'px', ID_MS],
      ['getex', key, 'px', ID_MS],
    ];
    const [id] = await Promise.all([
      new Promise<Item>((onReply) => this.shards.run({ key, commands, onReply })),
      this.relay.follow(),
    ]);
    const before = this.#id;
    if (Buffer.isBuffer(id)) this.#id = id.toString();
    const { isCutOff } = this.shards;
    if (isCutOff || this.#id !== before)
      for (const session of this.#turns.keys()) session.push('node', [this.#id, Number(!isCutOff)]);
  }
}
