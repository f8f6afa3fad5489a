import { expect } from 'vitest';
import { fleet } from './fleet.js';

/** A reply with text in place of its buffers. */
export const plain = (reply) =>
  Array.isArray(reply) ? reply.map(plain) : Buffer.isBuffer(reply) ? `${reply}` : reply;

export const counts = (some = {}) => ({ ready: 0, delayed: 0, leased: 0, dead: 0, ...some });

export async function listed(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** A handler whose calls stay pending until the test calls their `finish` or `fail`. */
export function heldHandler() {
  const calls = [];
  const handler = (job) =>
    new Promise((finish, fail) => {
      const { id, data, attempt, signal, scheduledAt } = job;
      calls.push({ id, data, attempt, signal, scheduledAt, finish, fail });
    });
  const started = (count) => expect.poll(() => calls.length).toBe(count);
  return Object.assign(handler, { calls, started });
}

/** Starts a fleet in which each client has the queue `mail`. `mail` is that of a client with a clock of its own. */
export async function jobFleet(size, options = {}, fleetOptions = {}) {
  const all = await fleet(size, fleetOptions);
  const mail = all.shop.jobs('mail', options);
  const holds = (some) => expect.poll(() => mail.counts()).toEqual(counts(some));
  return { ...all, mail, holds, queues: all.shops.map((shop) => shop.jobs('mail', options)) };
}
