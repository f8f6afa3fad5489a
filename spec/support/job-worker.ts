// A worker process of spec/crash-jobs.test.ts. It appends a line to a file just before each job is finished.
import { appendFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from '../../clients/typescript/src/index.js';

const [url, file] = process.argv.slice(2);
process.stdin.resume().on('end', () => process.exit());

async function handle({ data: { n, kind }, attempt }) {
  if (kind === 'kills') process.kill(process.pid, 'SIGKILL');
  await sleep(kind === 'slow' ? 700 : n % 5);
  if (kind === 'fails' || (kind === 'flaky' && attempt === 1)) throw new Error('oops');
  appendFileSync(file, `${n}\n`);
}

createClient(url).scope('shop').jobs('mail', { lease: '500ms' }).work(handle, { concurrency: 16 });
