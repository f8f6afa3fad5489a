import { randomInt } from 'node:crypto';
import { readView } from '../../../../protocol/rules/breaker/view.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import { type Address, idOf } from '../../../../protocol/wire/request.js';
import type { Clock, Timer } from '../../../../runtime/clock.js';
import type { Connection, Observer } from '../transport/connection.js';
import type { Reach } from '../transport/reach.js';
import { Member } from './member.js';
import type { Declaration, Line } from './tie.js';

/** Each round keeps the breakers in use alive on the server, and frees those that are not. */
const ROUND_MS = 60_000;
const IDLE_ROUNDS = 5;

/** The breakers that a client is using: one member for each name, however many times it is declared. */
export class Breakers implements Observer {
  readonly clock: Clock;
  readonly #line: Line;
  readonly #members = new Map<string, Member>();
  #nextRound: Timer | undefined = undefined;

  constructor(connection: Connection, reach: Reach) {
    this.clock = connection.settings.clock;
    this.#line = { connection, reach, client: randomInt(2 ** 48 - 1) };
    connection.observe(this);
    reach.listen(() => this.#members.forEach((member) => member.onReachChanged()));
  }

  get size(): number {
    return this.#members.size;
  }

  memberFor(declaration: Declaration): Member {
    const id = idOf(declaration.address);
    let member = this.#members.get(id);
    if (member === undefined) this.#members.set(id, (member = new Member(this.#line, declaration)));
    else member.redeclare(declaration);
    this.#planRound();
    return member;
  }

  onPush(topic: string, address: Address, item: Reply): void {
    const member = topic === 'breaker' ? this.#members.get(idOf(address)) : undefined;
    if (item === null) member?.onGone();
    else member?.onView(readView(item));
  }

  onClosing(): void {
    for (const member of this.#members.values()) member.flush();
  }

  onClosed(): void {
    this.#nextRound?.cancel();
    for (const member of this.#members.values()) member.goAlone();
  }

  #planRound(): void {
    if (this.#members.size === 0 || this.#line.connection.status === 'closed') return;
    this.#nextRound ??= this.clock.after(ROUND_MS, () => this.#round());
  }

  #round(): void {
    for (const [id, member] of this.#members) {
      if (member.idleRounds++ < IDLE_ROUNDS || member.isNeeded()) {
        member.flush();
      } else {
        member.free();
        this.#members.delete(id);
      }
    }
    this.#nextRound = undefined;
    this.#planRound();
  }
}
