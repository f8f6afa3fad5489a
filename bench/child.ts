import { type ChildProcess, fork, type Serializable } from 'node:child_process';
import { ROUNDS } from './report.js';
import { adopt, stop } from './servers.js';

/** Runs a contender in its own process, so that no contender inherits another's heap or compiled code. */
export class Child {
  readonly #process: ChildProcess;
  readonly #name: string;

  private constructor(child: ChildProcess, name: string) {
    this.#process = child;
    this.#name = name;
  }

  /** The script gets the name and the port as its arguments, and must call {@link serveParent}. */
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

/**
 * Starts a process for each contender, and sends each the same message once per round, one process at a time.
 * Returns each contender's replies, without that of a first round that warms up.
 */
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

/** Runs in the child. It tells the parent that the child is ready, and replies to each message. */
export function serveParent<Order>(obey: (order: Order) => Promise<unknown>): void {
  process.on('message', (order: Order) => void obey(order).then((result) => process.send!(result)));
  process.on('disconnect', () => process.exit());
  process.send!(true);
}
