import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from './support/disk.js';
import { needs, run } from './support/processes.js';
import { fillHeap, smallServer } from './support/small-server.js';

/** Has promtool check which alerts fire after 15 minutes of these series, which have a value for each minute. */
async function expectFiring(context, series, alerts) {
  needs(context, 'promtool', 'prometheus');
  const file = join(tempDir(), 'test.json');
  const firing = {
    expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
    eval_time: '15m',
    exp_samples: alerts.map((name) => ({ labels: `{alertname="${name}"}`, value: 1 })),
  };
  const input = Object.entries(series).map(([name, values]) => ({ series: name, values }));
  const tests = [{ interval: '1m', input_series: input, promql_expr_test: [firing] }];
  writeFileSync(file, JSON.stringify({ rule_files: [resolve('docs/alerts.yml')], tests }));
  expect(await run('promtool', ['test', 'rules', file])).toMatchObject({ code: 0, stderr: '' });
}

const ONE = '{job="cache",instance="a"}';
const [ALWAYS, DIES, VANISHES] = ['1x15', '1x4 0x10', '1x4 stale'];

test.for([
  ['a server that answers', { [`up${ONE}`]: ALWAYS, [`sider_build_info${ONE}`]: ALWAYS }, []],
  ['a dead server', { [`up${ONE}`]: DIES, [`sider_build_info${ONE}`]: VANISHES }, ['SiderDown']],
  ['a server that never started', { 'up{job="sider",instance="a"}': '0x15' }, ['SiderDown']],
  [
    'jobs that nobody takes',
    { 'sider_jobs_oldest_ready_seconds{queue="mail"}': '0+60x15' },
    ['SiderJobsWaiting'],
  ],
  [
    'a dead job',
    { 'sider_jobs{state="dead"}': '0x10 1x5', 'sider_jobs{state="ready"}': ALWAYS },
    ['SiderJobsDead'],
  ],
  ['another program that is down', { [`up${ONE}`]: DIES }, []],
  [
    'a job whose last server was removed',
    { [`up${ONE}`]: VANISHES, [`sider_build_info${ONE}`]: VANISHES },
    ['SiderGone'],
  ],
  [
    'a server that was replaced',
    { [`up${ONE}`]: VANISHES, [`sider_build_info${ONE}`]: VANISHES, 'up{job="cache",instance="b"}': ALWAYS },
    [],
  ],
  [
    'connections that fill their share of the heap',
    { sider_client_heap_used_bytes: '74x15', sider_client_heap_max_bytes: '100x15' },
    ['SiderClientHeapNearLimit'],
  ],
])('the alerts for %s', ([, series, alerts], context) => expectFiring(context, series, alerts));

test('the metrics of a real server raise an alert once the data fills its share of the heap', async (context) => {
  const server = await smallServer(context, 'embedded', 40);
  const scrape = async () => {
    const text = await (await fetch(`${server.dashboard}metrics`)).text();
    return Object.fromEntries(
      [...text.matchAll(/^(sider_\w+) (\d+)$/gm)].map(([, name, value]) => [name, `${value}x15`]),
    );
  };
  await expectFiring(context, await scrape(), []);
  await fillHeap(server);
  await expectFiring(context, await scrape(), ['SiderHeapNearLimit']);
});
