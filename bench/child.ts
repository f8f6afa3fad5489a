import { type ChildProcess, fork, type Serializable } from 'node:child_process';
import { ROUNDS } from './report.js';
import { adopt, stop } from './servers.js';

/** A contender in a process of its own, so that none inherits another's heap or compiled code. */
export class Child {
  readonly #process: ChildProcess;
  readonly #name: string;

  private constructor(child: ChildProcess, name: string) {
    this.#process = child;
    this.#name = name;
  }

  /** The script gets the name and the port as its arguments, and calls {@link serveParent}. */
  static async start(script: URL, name: string, port: number): Promise<Child> {
    const child = new Child(adopt(fork(script, [name, `${port}`])), name);
    await child.#answer();
    return child;
  }

  ask<Answer>(order: Serializable): Promise<Answer> {
    this.#process.send(order);
    return this.#answer();
  }

  stop(): Promise<void> {
    return stop(this.#process);
  }

  #answer<Answer>(): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const died = (): void => reject(new Error(`the process of ${this.#name} died`));
      this.#process.once('exit', died).once('message', (answer) => {
        this.#process.off('exit', died);
        resolve(answer as Answer);
      });
    });
  }
}

/** Gives each contender's answers to the same order, round after round, after one to warm up. */
export async function takeTurns<Answer>(
  script: URL,
  contenders: readonly { name: string; port: number }[],
  order: Serializable,
): Promise<Answer[][]> {
  const children: Child[] = [];
  for (const { name, port } of contenders) children.push(await Child.start(script, name, port));
  for (const child of children) await child.ask(order);
  const answers = children.map((): Answer[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, child] of children.entries()) answers[at]!.push(await child.ask(order));
  }
  for (const child of children) await child.stop();
  return answers;
}

export function serveParent<Order>(obey: (order: Order) => Promise<unknown>): void {
  process.on('message', (order: Order) => void obey(order).then((result) => process.send!(result)));
  process.on('disconnect', () => process.exit());
  process.send!(true);
}
