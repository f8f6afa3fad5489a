// The commands of job queues, as any language sends them.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { times } from './support/fleet.js';
import { counts, plain } from './support/jobs.js';
import { failureOf, sandbox } from './support/sandbox.js';

const [LEASE_MS, KEEP_ID_MS, ATTEMPTS, MAX_DEAD] = [100, 150, 2, 3];

/** The rules as the manual gives them, in plain lists. A backoff of 1 ms is rounded down to none. */
class Model {
  jobs = [];
  dead = [];
  dropped = 0;
  idsTakenUntil = new Map();

  advance(now) {
    this.now = now;
    const ended = this.jobs
      .filter(({ endsAt }) => endsAt <= now)
      .sort((a, b) => a.endsAt - b.endsAt || a.order - b.order);
    for (const job of ended) this.#fail(job, 'retry', job.endsAt);
  }

  add({ data, delay, priority, id }) {
    if (this.idsTakenUntil.get(id) > this.now) return;
    if (id !== '') this.idsTakenUntil.set(id, Infinity);
    this.jobs.push({ data, id, priority, dueAt: this.now + delay, attempt: 0 });
  }

  take({ count }, nextLease) {
    const jobs = this.#ready().sort(
      (a, b) => b.priority - a.priority || a.dueAt - b.dueAt || a.data - b.data,
    );
    return jobs.slice(0, count).map((job) => {
      Object.assign(job, { order: nextLease(), endsAt: this.now + LEASE_MS, attempt: job.attempt + 1 });
      return [job.attempt, `${job.data}`];
    });
  }

  /** Returns false if the lease has ended. */
  change(verb, order) {
    const job = this.jobs.find((each) => each.order === order && each.endsAt !== undefined);
    if (job === undefined) return false;
    if (verb === 'extend') job.endsAt = this.now + LEASE_MS;
    else if (verb === 'release') Object.assign(job, { endsAt: undefined, attempt: job.attempt - 1 });
    else if (verb !== 'finish') this.#fail(job, verb, this.now);
    else this.#free(this.jobs.splice(this.jobs.indexOf(job), 1)[0], this.now + KEEP_ID_MS);
    return true;
  }

  changeDead(verb, id) {
    const found = this.dead.filter((job) => id === '' || job.id === id);
    this.dead = this.dead.filter((job) => !found.includes(job));
    for (const job of found) {
      if (verb === 'retry') this.jobs.push(Object.assign(job, { attempt: 0, dueAt: this.now }));
      else this.#free(job, 0);
    }
    return found.length;
  }

  counts() {
    const ready = this.#ready();
    const leased = this.jobs.filter(({ endsAt }) => endsAt !== undefined).length;
    const oldestReadyMs = Math.max(0, ...ready.map(({ dueAt }) => this.now - dueAt));
    return [
      ready.length,
      this.jobs.length - ready.length - leased,
      leased,
      this.dead.length,
      oldestReadyMs,
      this.dropped,
    ];
  }

  #ready() {
    return this.jobs.filter(({ endsAt, dueAt }) => endsAt === undefined && dueAt <= this.now);
  }

  #free({ id }, at) {
    this.idsTakenUntil.set(id, id === '' ? 0 : at);
  }

  #fail(job, kind, at) {
    Object.assign(job, { endsAt: undefined, dueAt: at, attempt: job.attempt - Number(kind === 'postpone') });
    if (kind !== 'dead' && job.attempt < ATTEMPTS) return;
    this.jobs = this.jobs.filter((other) => other !== job);
    if (this.dead.push(job) <= MAX_DEAD) return;
    this.#free(this.dead.shift(), 0);
    this.dropped++;
  }
}

const id = fc.constantFrom('', '', 'a', 'ab', 'é');
const command = fc.oneof(
  {
    weight: 4,
    arbitrary: fc.record({
      name: fc.constant('add'),
      delay: fc.constantFrom(0, 0, 30, 120),
      priority: fc.constantFrom(0, 0, 1, 100),
      id,
    }),
  },
  { weight: 3, arbitrary: fc.record({ name: fc.constant('take'), count: fc.integer({ min: 1, max: 4 }) }) },
  {
    weight: 4,
    arbitrary: fc.record({
      name: fc.constant('change'),
      verb: fc.constantFrom('extend', 'finish', 'release', 'retry', 'postpone', 'dead'),
      back: fc.nat(4),
    }),
  },
  {
    weight: 1,
    arbitrary: fc.record({ name: fc.constant('change dead'), verb: fc.constantFrom('retry', 'remove'), id }),
  },
  { weight: 2, arbitrary: fc.record({ name: fc.constantFrom('counts', 'dead') }) },
);
const pipelines = fc.array(
  fc.tuple(fc.constantFrom(0, 1, 30, 70, 100), fc.array(command, { maxLength: 10 })),
  { maxLength: 12, size: 'max' },
);

test('pipelined commands are answered as a plain model of the rules answers them', async () => {
  const { sider, clock } = await sandbox();
  let runs = 0;
  await fc.assert(
    fc.asyncProperty(pipelines, async (steps) => {
      const [model, key, leases] = [new Model(), `${runs++}`, []];
      let [added, granted] = [0, 0];
      const send = (verb, ...args) => sider.send(`jobs ${verb}`, 'shop', key, ...args).then(plain);
      const run = {
        add: ({ delay, priority, id }) => [
          send('add', `${++added}`, delay, priority, id, ATTEMPTS, 1, 1, KEEP_ID_MS, MAX_DEAD).then(
            (given) => id && given,
          ),
          (model.add({ data: added, delay, priority, id }), id),
        ],
        take: (asked) => [
          send('take', asked.count, LEASE_MS).then((rows) =>
            rows.map(([lease, , attempt, , data]) => (leases.push(lease), [attempt, data])),
          ),
          model.take(asked, () => granted++),
        ],
        change({ verb, back }) {
          const order = leases.length - 1 - back;
          const lease = leases[order] ?? 1;
          const reply = ['extend', 'finish', 'release'].includes(verb)
            ? send(verb, `${lease}`, ...(verb === 'extend' ? [LEASE_MS] : [])).then(
                (ended) => ended.length === 0,
              )
            : send('fail', lease, 'oops', verb).then((state) => state !== null);
          return [reply, model.change(verb, order)];
        },
        'change dead': ({ verb, id }) => [
          id === '' ? send(verb === 'retry' ? verb : 'purge') : send(verb, id),
          model.changeDead(verb, id),
        ],
        counts: () => [send('counts').then((pairs) => pairs.filter((_, at) => at % 2 === 1)), model.counts()],
        dead: () => [
          send('dead').then((rows) => rows.map((row) => [row[1], row[4]])),
          model.dead.map(({ attempt, data }) => [attempt, `${data}`]),
        ],
      };
      for (const [ms, commands] of steps) {
        if (ms > 0) clock.advance(ms);
        model.advance(clock.now());
        const pairs = [...commands, { name: 'counts' }].map((each) => run[each.name](each));
        expect(await Promise.all(pairs.map(([reply]) => reply))).toEqual(
          pairs.map(([, expected]) => expected),
        );
      }
      await sider.scope('shop').clear(key);
    }),
  );
});

test('a worker in any language can use the Redis port, and its wait ends when a job is added', async () => {
  const { resp, shop } = await sandbox();
  const worker = await resp();
  expect(await worker.ask('jobs.take shop mail')).toEqual([]);
  const taken = worker.ask('jobs.take shop mail 10 30s 1h');
  await shop.jobs('mail').add({ to: 'ada' }, { id: 'first' });
  const [[lease, ...rest]] = await taken;
  expect(rest).toEqual(['first', 1, 5, '{"to":"ada"}', 0]);
  expect(
    await worker.askAll(
      `jobs.extend shop mail ${lease},7 30s`,
      `jobs.finish shop mail ${lease}`,
      `jobs.finish shop mail ${lease}`,
    ),
  ).toEqual([[7], [], [lease]]);
  expect(await worker.askAll('jobs.add shop mail [1] 0 0 second', 'jobs.list')).toEqual([
    'second',
    [['shop', 'mail', 1, 0, 0, 0, 0, 0]],
  ]);
});

test('a waiting take gets a job when its delay or its lease ends, and nothing when its wait does', async () => {
  const { sider, shop, clock } = await sandbox();
  const take = async (wait) => {
    const taken = sider.send('jobs take', 'shop', 'mail', 1, '10s', wait).then(plain);
    await shop.jobs('mail').counts();
    return () => taken.then((rows) => rows.map((row) => [row[2], row[5]]));
  };
  await shop.jobs('mail', { backoff: 0 }).add('x', { delay: '1m' });
  for (const [wait, passed, rows] of [
    ['1s', '1s', []],
    ['1h', '59s', [[1, 59_000]]],
    ['1h', '10s', [[2, 10_000]]],
  ]) {
    const result = await take(wait);
    clock.advance(passed);
    expect(await result()).toEqual(rows);
  }
});

test('each failure doubles the backoff up to its cap, and jobs that failed together come back apart', async () => {
  const { sider, shop, clock } = await sandbox();
  const mail = shop.jobs('mail', { attempts: 9, backoff: '8s', maxBackoff: '20s' });
  await Promise.all(times(100, (n) => mail.add(n)));
  for (const delayMs of [8000, 16_000, 20_000]) {
    const rows = await sider.send('jobs take', 'shop', 'mail', 100);
    await Promise.all(rows.map(([lease]) => sider.send('jobs fail', 'shop', 'mail', lease, 'oops')));
    const readyAfter = (ms) => (clock.advance(ms), mail.counts().then(({ ready }) => ready));
    expect(await readyAfter(delayMs / 2 - 1)).toBe(0);
    expect(Math.abs((await readyAfter(delayMs / 4 + 1)) - 50)).toBeLessThan(30);
    expect(await readyAfter(delayMs / 4)).toBe(100);
  }
});

test('large jobs come about a megabyte at a time, and thousands of ended leases a batch at a time', async () => {
  const { sider, shop, clock } = await sandbox();
  const take = (key) => sider.send('jobs take', 'shop', key, 1000, '1s');
  await Promise.all(
    times(5, (n) => shop.jobs('large').add(`${n}`.repeat(n === 4 ? 1024 * 1024 - 2 : 400_000))),
  );
  const replies = await Promise.all(times(4, () => take('large')));
  expect(replies.map((rows) => rows.map((row) => `${row[4]}`[1]))).toEqual([
    ['0', '1'],
    ['2', '3'],
    ['4'],
    [],
  ]);
  const many = shop.jobs('many', { attempts: 1 });
  await Promise.all(times(2500, (n) => many.add(n)));
  await Promise.all(times(3, () => take('many')));
  clock.advance('1s');
  expect(await many.counts()).toEqual(counts({ leased: 1500, dead: 1000 }));
  await expect.poll(() => many.counts()).toEqual(counts({ dead: 2500 }));
  expect([await many.retryAll(), await many.counts()]).toEqual([2500, counts({ ready: 2500 })]);
});

test.for([
  [['add', 'hello'], 'BAD_ARGUMENT', 'must be JSON'],
  [['add', `"${'x'.repeat(1024 * 1024)}"`], 'TOO_LARGE', 'over the limit of 1048576'],
  [['add', '1', 0, 101], 'BAD_ARGUMENT', 'priority'],
  [['add', '1', 0, 0, 'x'.repeat(256)], 'BAD_ARGUMENT', 'at most 255 bytes'],
  [['take', 1001], 'BAD_ARGUMENT', 'count'],
  [['take', 1, 5], 'BAD_ARGUMENT', 'at least 20ms'],
  ...['', '1,', ',1', '1 2', '-1', '9'.repeat(17)].map((text) => [
    ['finish', text],
    'BAD_ARGUMENT',
    'with commas',
  ]),
  [['finish', times(1001, () => 1).join()], 'TOO_MANY', '1000 leases'],
  [['fail', 1, 'oops', 'later'], 'BAD_ARGUMENT', 'retry, postpone, dead'],
])('a bad command is refused by name, and makes no queue, case %#', async ([[verb, ...args], code, text]) => {
  const { sider } = await sandbox();
  const error = await failureOf(sider.send(`jobs ${verb}`, 'shop', 'mail', ...args));
  expect([error.code, error.message, await sider.send('jobs list')]).toEqual([
    code,
    expect.stringContaining(text),
    [],
  ]);
});

test('a queue is an entry like any other, and is removed an hour after its last job', async () => {
  const { sider, shop, clock } = await sandbox();
  await Promise.all([shop.jobs('mail').add(1), shop.jobs('other').add(1), sider.scope('b').jobs('x').add(1)]);
  await Promise.all([shop.keep('value', 'v'), shop.count('counter')]);
  const refused = [
    shop.count('mail'),
    shop.get('mail'),
    shop.queue('mail', 'v'),
    shop.send('expire', 'mail', 5),
    shop.send('set', 'mail', 'v'),
    shop.jobs('value').add(1),
    shop.jobs('counter').counts(),
  ];
  expect((await Promise.all(refused.map(failureOf))).map(({ code }) => code)).toEqual(
    times(7, () => 'WRONG_TYPE'),
  );
  const names = async (...scope) =>
    plain(await sider.send('jobs list', ...scope)).map((row) => row.slice(0, 2).join('/'));
  expect([plain(await shop.send('type', 'mail')), await names(), await names('b')]).toEqual([
    'jobs',
    ['b/x', 'shop/mail', 'shop/other'],
    ['b/x'],
  ]);
  await Promise.all([shop.clear('other'), sider.send('clear-scope', 'b')]);
  const [[lease]] = await sider.send('jobs take', 'shop', 'mail');
  await sider.send('jobs finish', 'shop', 'mail', `${lease}`);
  clock.advance('59m');
  expect(await names()).toEqual(['shop/mail']);
  clock.advance('1m');
  expect(await names()).toEqual([]);
});

test('a job queue or a schedule is neither renamed nor overwritten', async () => {
  const { shop } = await sandbox();
  await Promise.all([
    shop.keep('{a}value', 'v'),
    shop.jobs('{a}mail').add(1),
    shop.every('{a}report', '1d', () => {}).ready(),
  ]);
  const refused = ['{a}mail', '{a}report'].flatMap((key) => [
    ['rename', key, '{a}new'],
    ['rename', '{a}value', key],
    ['mset', key, 'v'],
  ]);
  for (const words of refused)
    expect((await failureOf(shop.send(...words))).code, words.join()).toBe('WRONG_TYPE');
});
