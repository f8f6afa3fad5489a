// The page, in a real Chromium.
import { execFileSync } from 'node:child_process';
import { chromium } from 'playwright-core';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { fail, OPTIONS, repeat } from './support/breakers.js';
import { storeJobs } from './support/every-type.js';
import { times } from './support/fleet.js';
import { needs } from './support/processes.js';
import { clientOf, sandbox } from './support/sandbox.js';
import { passwordOf, withUsers } from './support/users.js';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

let browser;
afterAll(() => browser?.close());

async function visit(context, options = {}, start = sandbox) {
  needs(context, 'chromium', 'chromium');
  const box = await start({ http: true });
  browser ??= await chromium.launch({
    executablePath: execFileSync('sh', ['-c', 'command -v chromium']).toString().trim(),
    args: QUIET,
  });
  // Each page gets a context of its own, so it shares no storage with another test.
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(box.server.httpUrl) || faults.push(request.url()));
  await page.goto(box.server.httpUrl);
  const shows = (selector, text) =>
    expect.poll(() => page.locator(selector).first().innerText(), { interval: 50 }).toContain(text);
  return { ...box, page, faults, shows };
}

test('an empty page says how to begin; a breaker that trips goes to the top, and is held and released by its buttons', async (context) => {
  const { page, shop, server, faults, shows } = await visit(context);
  await shows('#welcome:visible', 'sider breaker open');
  const [, payments] = ['accounts', 'payments'].map((name) => shop.breaker(name, OPTIONS));
  await shows('#breaker-cards', 'payments');
  await repeat(4, fail, payments);
  for (const text of ['payments', '✕ Open', 'next probe in 10s', '100%'])
    await shows('#breaker-cards article', text);
  for (const selector of ['#event-rows', '#breaker-cards .reason'])
    await shows(selector, '4 of 4 calls failed');

  const press = (name, within = page.getByRole('article', { name: 'payments' })) =>
    within.getByRole('button', { name }).press('Enter');
  await press('Hold closed');
  await page.keyboard.press('Escape');
  await press('Hold open');
  await page.getByLabel('Reason').fill('provider outage');
  await press('Hold open', page.getByRole('dialog'));
  await shows('#breaker-cards .reason', 'held open by default: provider outage');
  await shows('#event-rows li', 'by default, from dashboard at 127.0.0.1');
  await shows('#breaker-cards article', 'Open, held');
  expect(payments.state).toBe('open');
  await press('Release');
  await press('Release', page.getByRole('dialog'));
  await expect.poll(() => payments.state).toBe('closed');
  await shows('#breaker-summary', 'all 2 closed');
  expect([faults, await page.locator('#welcome').isVisible()]).toEqual([[], false]);

  await server.close();
  await shows('#notice:visible', 'Sider is lost');
});

test('a job queue shows its counts and the age of its oldest ready job', async (context) => {
  const { sider, clock, faults, shows } = await visit(context);
  await storeJobs(sider, 'shop', clock);
  clock.advance('5s');
  for (const text of ['mail', '✕ 1 dead', 'Ready\n2', 'Delayed\n1', 'Leased\n1', 'Oldest ready\n5s'])
    await shows('#queue-cards article', text);
  for (const text of ['3 waiting, 1 leased, 1 dead', 'running for 5s']) await shows('#entry-rows', text);
  expect(faults).toEqual([]);
});

test('names and values are shown as text, and fit a phone', async (context) => {
  const { page, sider, server, faults, shows } = await visit(context, {
    viewport: { width: 360, height: 700 },
    colorScheme: 'dark',
  });
  const name = '<img src=x onerror=alert(1)>';
  const scope = sider.scope(name);
  await Promise.all([
    scope.keep(name, `${name}\u202e${'w'.repeat(500)}`),
    scope.rate('r', name),
    scope.jobs(`${name} ${'w'.repeat(300)}`).add(name),
    sider.send('breaker open', name, name + 'w'.repeat(300), name + 'w'.repeat(200)),
    sider.send('limit override', name, name + 'w'.repeat(300), '1/1h', 0, name + 'w'.repeat(200)),
    clientOf(server.url, { name: name + 'w'.repeat(200) })
      .scope(name)
      .acquire(`${name} lock`, { lease: '1h' }),
  ]);
  await Promise.all(times(2, () => scope.limiter(name, { limit: 1, per: '1h' }).take(name)));
  for (const selector of [
    '#entry-rows',
    '#scope-rows',
    '#breaker-cards',
    '#event-rows',
    '#overrides',
    '#lock-rows',
    '#limiter-cards',
    '#refused',
    '#queue-cards',
  ])
    await shows(selector, name);
  await page.getByLabel('Search keys').fill('absent');
  await shows('#entry-rows', 'No entries');
  await page.getByLabel('Search keys').fill('<img');
  await shows('#entry-rows', `${name}\\xe2\\x80\\xae`);
  expect([
    faults,
    await page.locator('main img').count(),
    await page.evaluate('document.documentElement.scrollWidth'),
  ]).toEqual([[], 0, 360]);
});

const visitAs = (context, username, roles) =>
  visit(context, { httpCredentials: { username, password: passwordOf(username) } }, (options) =>
    withUsers({ [username]: roles }, options),
  );

test('a refused key is blocked, overridden and lifted by its buttons', async (context) => {
  const { page, shop, shows } = await visitAs(context, 'ops', 'shop=admin');
  const api = shop.limiter('api', { limit: 1, per: '1h' });
  await Promise.all(times(2, () => api.take('acme')));
  const act = async (name, fields = {}) => {
    await page.locator('#refused').getByRole('button', { name, exact: true }).click();
    for (const [label, text] of Object.entries(fields)) await page.getByLabel(label).fill(text);
    await page.getByLabel('Reason').press('Enter');
  };
  await act('Override', { Quota: '1000' });
  await shows('#confirm-error', 'That was not done: a quota is like');
  await page.keyboard.press('Escape');
  await act('Override', { Quota: '1000/1h', 'For how long': '', Reason: 'launch' });
  for (const text of ['1000/1h until it is lifted, by ops', 'launch']) await shows('#overrides', text);
  expect((await api.take('acme')).remaining).toBe(998);
  await act('Block');
  await shows('#refused', 'Blocked for 1h');
  expect((await api.take('acme')).allowed).toBe(false);
  await act('Lift block');
  await act('Lift override');
  await shows('#overrides', 'None.');
  expect(await api.show('acme')).toBe(null);
});

test('the page offers only what its user may do, and shows locks and shadow limits', async (context) => {
  const { page, sider, as, shows } = await visitAs(context, 'dev', 'shop=read web=write');
  for (const name of ['shop', 'web', 'hidden']) {
    const scope = sider.scope(name);
    await scope.breaker('pay').hold('open');
    await Promise.all(
      times(2, () => scope.limiter(name, { limit: 1, per: '1h', shadow: name === 'shop' }).take('k')),
    );
  }
  await as('root').scope('shop').acquire('invoice', { lease: '1h' });
  void as('root', { name: 'second' })
    .scope('shop')
    .acquire('invoice', { wait: '1h' })
    .catch(() => {});
  for (const text of ['Held by root-app', 'Waiting: second']) await shows('#lock-rows', text);
  await shows('#refused', '1 would be refused');
  await shows('#limiter-cards', 'Would refuse');
  await shows('#user', 'dev');
  expect(await page.locator('#breakers, #limits').getByRole('button').allInnerTexts()).toEqual(['Block']);
  expect(await page.locator('main').innerText()).not.toContain('hidden');
});
