import { Child } from '../child.js';
import type { Server } from '../servers.js';

export interface LongestWait {
  readonly waitMs: number;
  /** The most CPU time that the server's main thread used during any one ping. A busy machine adds little to it. */
  readonly cpuMs: number;
}

/** Measures how long a server makes others wait, with pings from another process. */
export class PingWaits {
  readonly #pinger: Child;

  private constructor(pinger: Child) {
    this.#pinger = pinger;
  }

  static async start({ pid, respPort }: Server): Promise<PingWaits> {
    return new PingWaits(await Child.start(new URL('pinger.ts', import.meta.url), `${pid}`, respPort));
  }

  async during(work: () => Promise<unknown>): Promise<LongestWait> {
    await this.#pinger.request(true);
    await work();
    return this.#pinger.request(true);
  }

  stop(): Promise<void> {
    return this.#pinger.stop();
  }
}
