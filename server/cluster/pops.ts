import { SiderError } from '../../protocol/errors.js';
import { REDIS } from '../../protocol/redis/table.js';
import { type Item, NULL_ARRAY } from '../../protocol/wire/items.js';
import { CANCELLED } from '../commands/connection.js';
import type { Forwarder, ForwarderHost } from './forwarder.js';
import type { Plan } from './plans.js';
import type { Word } from './redis/link.js';
import type { Job } from './turns.js';

interface Popper {
  readonly job: Job;
  readonly plan: Plan;
  isTrying: boolean;
  /** Whether one of its keys has been woken during its try. */
  isBehind: boolean;
}

/** This node's commands that wait for a queue or a stream. None blocks in Redis: each tries again when it is woken. */
export class Pops {
  readonly #forwarder: Forwarder;
  readonly #host: ForwarderHost;
  readonly #lines = new Map<string, Set<Popper>>();

  constructor(forwarder: Forwarder, host: ForwarderHost) {
    this.#forwarder = forwarder;
    this.#host = host;
  }

  has(key: string): boolean {
    return this.#lines.has(key);
  }

  async start(job: Job, given: Plan): Promise<void> {
    job.turns.checkWait(job.request);
    const plan = job.request.command === REDIS.xread ? await this.#fromNow(given) : given;
    const popper = { job, plan, isTrying: false, isBehind: false };
    // It is in line before it tries, so that nothing can come unnoticed between the two.
    for (const key of plan.wait!.keys) this.#lines.set(key, (this.#lines.get(key) ?? new Set()).add(popper));
    this.#try(popper);
  }

  /** One that takes a value holds up those behind it, until it has. One that only reads does not. */
  wake(key: string): void {
    let isBlocked = false;
    for (const popper of [...(this.#lines.get(key) ?? [])]) {
      const takes = popper.job.request.command.writes;
      if (takes && isBlocked) continue;
      isBlocked ||= takes;
      if (popper.isTrying) popper.isBehind = true;
      else if (popper.job.state === 'parked') this.#try(popper);
    }
  }

  wakeAll(): void {
    for (const key of [...this.#lines.keys()]) this.wake(key);
  }

  /** Turns each `$` into the id of the stream's last item. */
  async #fromNow(plan: Plan): Promise<Plan> {
    const { keys, words } = plan;
    const resolve = async (id: Word, at: number): Promise<Word> => {
      if (id !== '$') return id;
      const last = (await this.#host.shards.ask(keys[at]!, 'xrevrange', keys[at]!, '+', '-', 'count', 1)) as [
        Buffer,
      ][];
      return last[0]?.[0] ?? '0';
    };
    return {
      ...plan,
      words: [
        ...words.slice(0, -keys.length),
        ...(await Promise.all(words.slice(-keys.length).map(resolve))),
      ],
    };
  }

  #try(popper: Popper): void {
    const { job, plan } = popper;
    popper.isTrying = true;
    popper.isBehind = false;
    this.#forwarder.send(job.request, plan, (reply, raw) => {
      popper.isTrying = false;
      const isEmpty =
        raw === null ||
        raw === NULL_ARRAY ||
        (job.state === 'parked' && (reply as SiderError).code === 'ENGINE_AWAY');
      if (!isEmpty)
        return this.#leave(popper, job.turns.hasLeft ? this.#undo(popper, reply, raw) : reply, true);
      if (job.ending !== undefined) return this.#leave(popper, job.ending, popper.isBehind);
      if (popper.isBehind) this.#try(popper);
      if (job.state !== 'running') return;
      job.turns.park(
        job,
        plan.wait!.ms,
        plan.wait!.late,
        () => popper.isTrying || this.#leave(popper, job.ending!, false),
      );
    });
  }

  /** Its client has gone while the value was on its way. */
  #undo({ job, plan }: Popper, reply: Item, raw: Item): Item {
    if (plan.undo === undefined || reply instanceof SiderError) return reply;
    this.#host.shards.call(plan.keys[0]!, plan.undo(raw), () =>
      plan.keys.forEach((key) => this.#host.wake(key)),
    );
    return job.ending ?? CANCELLED;
  }

  #leave(popper: Popper, reply: Item, mayBeMore: boolean): void {
    const { keys } = popper.plan.wait!;
    for (const key of keys) {
      const line = this.#lines.get(key);
      if (line?.delete(popper) && line.size === 0) this.#lines.delete(key);
    }
    // Not from within a reply that may itself have come at once, or a long line would be a deep stack.
    if (mayBeMore) process.nextTick(() => keys.forEach((key) => this.wake(key)));
    popper.job.finish(reply);
  }
}
