import { type ChildProcess, fork, type Serializable } from 'node:child_process';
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

export function serveParent<Order>(obey: (order: Order) => Promise<unknown>): void {
  process.on('message', (order: Order) => void obey(order).then((result) => process.send!(result)));
  process.on('disconnect', () => process.exit());
  process.send!(true);
}
