import { type ChildProcess, fork, type Serializable } from 'node:child_process';
import { ROUNDS } from './report.js';
import { killOnExit, stop } from './servers.js';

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
    const child = new Child(killOnExit(fork(script, [name, `${port}`])), name);
    await child.#nextReply();
    return child;
  }

  request<Result>(message: Serializable): Promise<Result> {
    this.#process.send(message);
    return this.#nextReply();
  }

  stop(): Promise<void> {
    return stop(this.#process);
  }

  #nextReply<Result>(): Promise<Result> {
    return new Promise((resolve, reject) => {
      const died = (): void => reject(new Error(`the process of ${this.#name} died`));
      this.#process.once('exit', died).once('message', (reply) => {
        this.#process.off('exit', died);
        resolve(reply as Result);
      });
    });
  }
}

/**
 * Starts a process for each contender, and sends each the same message once per round, one process at a time.
 * Returns each contender's replies, without that of a first round that warms up.
 */
export async function runRounds<Result>(
  script: URL,
  contenders: readonly { name: string; port: number }[],
  message: Serializable,
): Promise<Result[][]> {
  const children: Child[] = [];
  for (const { name, port } of contenders) children.push(await Child.start(script, name, port));
  for (const child of children) await child.request(message);
  const replies = children.map((): Result[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [at, child] of children.entries()) replies[at]!.push(await child.request(message));
  }
  for (const child of children) await child.stop();
  return replies;
}

/** Runs in the child. It tells the parent that the child is ready, and replies to each message. */
export function serveParent<Message>(handle: (message: Message) => Promise<unknown>): void {
  process.on('message', (message: Message) => void handle(message).then((result) => process.send!(result)));
  process.on('disconnect', () => process.exit());
  process.send!(true);
}
