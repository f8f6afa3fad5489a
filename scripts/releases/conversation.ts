// Runs a list of steps against a server. A release answers them once, and each later build must answer alike.
//
// A step is a line for the RESP port, or `#pass <ms>`, or `#restart`. `$ticket` stands for the last breaker ticket.
import { createHash } from 'node:crypto';
import type { SiderServer } from '../../server/index.js';
import { type Answer, errorIn, RespClient } from './resp-client.js';
import type { StoppedClock } from './stopped-clock.js';

export type Exchange = readonly [step: string, answer: Answer];

/** A longer answer is kept as its digest. */
const MAX_ANSWER_LENGTH = 1000;

function pairsIn(items: Answer[]): [string, Answer][] {
  return items.flatMap((item, at) => (at % 2 === 0 ? [[item as string, items[at + 1]!]] : []));
}

export class Conversation {
  /** The last fencing token of each lock, by its scope and key. */
  readonly tokens: Record<string, number>;
  readonly #start: () => Promise<SiderServer>;
  readonly #clock: StoppedClock;
  #running: { server: SiderServer; client: RespClient } | undefined = undefined;
  #ticket = '';

  constructor(start: () => Promise<SiderServer>, clock: StoppedClock, tokens: Record<string, number> = {}) {
    this.#start = start;
    this.#clock = clock;
    this.tokens = { ...tokens };
  }

  /** Starts the server, unless it is running. */
  async server(): Promise<SiderServer> {
    if (this.#running !== undefined) return this.#running.server;
    const server = await this.#start();
    this.#running = { server, client: new RespClient(server.respPort!) };
    return server;
  }

  async stop(): Promise<void> {
    this.#running?.client.close();
    await this.#running?.server.close();
    this.#running = undefined;
  }

  async run(steps: readonly string[]): Promise<Exchange[]> {
    const exchanges: Exchange[] = [];
    for (const step of steps) exchanges.push([step, await this.#answer(step)]);
    return exchanges;
  }

  /** As `run`, for steps that must all succeed. */
  async store(steps: readonly string[]): Promise<Exchange[]> {
    const exchanges = await this.run(steps);
    const failed = exchanges.find(([, answer]) => errorIn(answer) !== undefined);
    if (failed !== undefined) throw new Error(`${failed[0].slice(0, 100)} gave ${errorIn(failed[1])}`);
    return exchanges;
  }

  async #answer(step: string): Promise<Answer> {
    await this.server();
    const words = step.replace('$ticket', this.#ticket).split(' ');
    if (words[0] === '#pass') this.#clock.nowMs += Number(words[1]);
    if (words[0] === '#restart') await this.stop();
    if (step.startsWith('#')) return null;
    const answer = this.#comparable(words, await this.#running!.client.ask(words));
    const text = JSON.stringify(answer);
    return text.length <= MAX_ANSWER_LENGTH
      ? answer
      : { length: text.length, sha256: createHash('sha256').update(text).digest('hex') };
  }

  /** Removes what two runs need not agree on: the order of a listing, tickets, and the digits of tokens. */
  #comparable([command, scope, key]: string[], answer: Answer): Answer {
    if (!Array.isArray(answer)) return answer;
    if (command === 'keys' || command === 'breaker.list') return answer.toSorted();
    if (command === 'hgetall' || command === 'rates') return pairsIn(answer).toSorted();
    if (command === 'breaker.show') return Object.fromEntries(pairsIn(answer));
    if (command === 'breaker.ask' && typeof answer[3] === 'string') {
      this.#ticket = answer[3];
      return answer.with(3, 'a ticket');
    }
    if (command !== 'lock.acquire') return answer;
    const [lock, token] = [`${scope} ${key}`, Number(answer[0])];
    const isHigher = token > (this.tokens[lock] ?? 0);
    this.tokens[lock] = token;
    return isHigher ? 'a higher token' : 'a token that is not higher';
  }
}
