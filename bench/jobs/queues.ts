import { Queue, Worker } from 'bullmq';
import { createClient } from 'sider-client';

const ATTEMPTS = 5;
const BACKOFF_MS = 1000;
const JOB_BYTES = 100;

export interface Mail {
  readonly to: string;
  readonly order: number;
  readonly note: string;
}

/** Returns data whose JSON is 100 bytes long. */
export function mailOf(order: number): Mail {
  const to = `user${order}@example.com`;
  const usedBytes = '{"to":"","order":,"note":""}'.length + to.length + `${order}`.length;
  return { to, order, note: 'n'.repeat(JOB_BYTES - usedBytes) };
}

/** One queue, with the same interface for both libraries. A producer and a worker have a connection each. */
export interface BenchQueue {
  add(mail: Mail, delayMs?: number): Promise<unknown>;
  /** Returns a function that waits for the results of the jobs that have started, and stops the worker. */
  work(handler: (mail: Mail) => void, concurrency: number): () => Promise<void>;
  /** Counts the jobs that are ready or running, and those that are delayed. */
  counts(): Promise<[due: number, delayed: number]>;
  close(): Promise<unknown>;
}

async function sider(port: number): Promise<BenchQueue> {
  const clients = [0, 1].map(() => createClient(`sider://127.0.0.1:${port}`));
  const [producer, consumer] = clients.map((client) =>
    client.scope('bench').jobs<Mail>('mail', { attempts: ATTEMPTS, backoff: BACKOFF_MS }),
  );
  await Promise.all(clients.map((client) => client.ping()));
  return {
    add: (mail, delay) => producer!.add(mail, delay === undefined ? undefined : { delay }),
    work(handler, concurrency) {
      const worker = consumer!.work(({ data }) => Promise.resolve(handler(data)), { concurrency });
      return () => worker.close();
    },
    counts: () => producer!.counts().then(({ ready, leased, delayed }) => [ready + leased, delayed]),
    close: () => Promise.all(clients.map((client) => client.close())),
  };
}

async function bullmq(port: number): Promise<BenchQueue> {
  const connection = { host: '127.0.0.1', port };
  const backoff = { type: 'exponential', delay: BACKOFF_MS };
  const queue = new Queue<Mail>('mail', {
    connection,
    defaultJobOptions: { attempts: ATTEMPTS, backoff, removeOnComplete: true },
  });
  await queue.waitUntilReady();
  return {
    add: (mail, delay) => queue.add('mail', mail, delay === undefined ? undefined : { delay }),
    work(handler, concurrency) {
      const worker = new Worker<Mail>('mail', ({ data }) => Promise.resolve(handler(data)), {
        connection,
        concurrency,
      });
      return () => worker.close();
    },
    counts: async () => [await queue.getJobCountByTypes('waiting', 'active'), await queue.getDelayedCount()],
    close: () => queue.close(),
  };
}

export const QUEUES = { sider, bullmq } as const;
export type QueueName = keyof typeof QUEUES;
