// The dashboard's entry point, which polls the server and updates each section of the page.
import type { Overview } from '../protocol/dashboard.js';
import { callApi, causeOf } from './api.js';
import { breakerSection } from './breakers.js';
import { byId, setChildren } from './dom.js';
import { entrySection } from './entries.js';
import { eventSection } from './events.js';
import { formatTime } from './format.js';
import { jobSection } from './jobs.js';
import { limitKeySection } from './limit-keys.js';
import { limitSection } from './limits.js';
import { lockSection } from './locks.js';
import { serverSection } from './server.js';

const POLL_MS = 1000;
/** The entries are read again on one poll in this many. */
const ENTRY_POLLS = 3;

const sections = [
  breakerSection(show),
  eventSection,
  limitSection(),
  limitKeySection(show),
  lockSection,
  jobSection(),
  serverSection(),
];
const refreshEntries = entrySection();
let lastUpdateMs: number | undefined;

function setStatus(tone: string, status: string, notice = ''): void {
  byId('status').className = `badge ${tone}`;
  setChildren(byId('status'), status);
  setChildren(byId('notice'), notice);
  byId('notice').hidden = notice === '';
}

function show(overview: Overview): void {
  const { facts, breakerCount, limiters, user } = overview;
  setChildren(byId('user'), user.name === 'default' ? '' : user.name);
  lastUpdateMs = Date.now();
  for (const section of sections) section(overview);
  byId('welcome').hidden =
    breakerCount + limiters.length + facts.entries > 0 || byId('scope-rows').querySelector('button') !== null;
  if (!facts.ready)
    setStatus(
      'bad',
      '✕ Redis is away',
      'This node cannot reach all of Redis. Breakers and job queues are shown as they last were.',
    );
  else if (facts.journal === 'failing')
    setStatus('bad', '✕ Journal failing', 'The server cannot write to its disk, and refuses writes.');
  else setStatus('good', '● Live');
}

async function poll(count: number): Promise<void> {
  if (!document.hidden) {
    const overview = await callApi<Overview>('overview').catch((error: unknown) => {
      const since = lastUpdateMs === undefined ? '' : ` What you see is from ${formatTime(lastUpdateMs)}.`;
      setStatus('bad', '✕ Lost', `Sider is lost: ${causeOf(error)}.${since} Trying again.`);
    });
    document.querySelector('main')!.classList.toggle('stale', overview === undefined);
    if (overview !== undefined) show(overview);
    if (overview !== undefined && count % ENTRY_POLLS === 0) refreshEntries();
  }
  setTimeout(() => void poll(count + 1), POLL_MS);
}

void poll(0);
