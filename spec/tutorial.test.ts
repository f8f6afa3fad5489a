// Follows docs/tutorial.md as a reader does: saves its files, types its commands into three terminals, and compares
// what they print with the page. The text before each block says which file or terminal the block belongs to.
import fs from 'node:fs';
import { join, resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { expect, test } from 'vitest';
import { freePorts } from '../scripts/free-ports.js';
import { blocksIn, pointedAt } from '../scripts/samples.js';
import { tempDir } from './support/disk.js';
import { needs, start } from './support/processes.js';
import { sandbox } from './support/sandbox.js';

const PROMPT = '<prompt>';

/** The build is there already, and installing needs the network, so this links what npm would install. */
const SHELL_SETUP = `
stty -echo
unset HISTFILE
PS1='${PROMPT}'
make() { command make --dry-run "$@" >/dev/null; }
npm() {
  [ "$1" = init ] && echo '{}' >package.json && mkdir node_modules && return
  [ "$1" = install ] || echo "unexpected: npm $1"
  for package in "\${@:2}"; do
    if [ -d "$package" ]; then ln -s "$PWD/$package" node_modules/sider-client
    else ln -s "$PWD/../sider/node_modules/$package" node_modules/; fi
  done
}
`;

/** What differs from run to run. */
const VARIABLE = [
  /^\d\d:\d\d:\d\d\.\d+/g,
  /(?<=(127\.0\.0\.1:|respPort=|pid=|maxMemory=))\d+/g,
  /(?<=^(Date|X-RateLimit-Reset): ).*/g,
  /(?<=^shop +payments .*)\d+ +\d+$/g,
  /[\w.-]+:\d+(?= \(\d+\))/g,
];

/** The lines of some output, without colours, prompts or the shell's notices about its jobs. */
function linesOf(output) {
  return stripVTControlCharacters(output)
    .replaceAll(PROMPT, '')
    .replace(/\[\d\][-+]? +(\d+|Terminated.*)\r\n|\^C/g, '')
    .split(/\r?\n/)
    .map((line) => VARIABLE.reduce((text, pattern) => text.replace(pattern, '#'), line.trimEnd()));
}

/** An interactive shell on a pseudo-terminal. Its jobs get a hang-up when the test ends. */
async function openTerminal(dir, env) {
  const shell = start('script', ['-qec', 'cd "$DIR" && exec bash --noediting --rcfile setup', '/dev/null'], {
    env: { ...env, DIR: dir, SHELL: '/bin/sh' },
  });
  const prompts = () => shell.stdout.split(PROMPT).length - 1;
  await expect.poll(prompts).toBe(1);
  let readUpTo = shell.stdout.length;
  const unread = () => linesOf(shell.stdout.slice(readUpTo));
  return {
    unread,
    interrupt: () => shell.child.stdin.write('\x03'),
    async type(command) {
      const before = prompts();
      shell.child.stdin.write(`${command}\n`);
      if (!command.includes('sider serve')) await expect.poll(prompts, { message: command }).toBe(before + 1);
    },
    async shows(output, { inAnyOrder }) {
      const arranged = (lines) => (inAnyOrder ? lines.toSorted() : lines);
      await expect.poll(() => arranged(unread())).toEqual(arranged(linesOf(output)));
      readUpTo = shell.stdout.length;
    },
  };
}

test('docs/tutorial.md prints what the page shows', async (context) => {
  needs(context, 'script', 'bsdutils');
  needs(context, 'curl', 'curl');
  // Terminal 1 starts a server as the page says. The later steps use this one, so that the test decides when a minute passes.
  const { server, sider, clock } = await sandbox({ http: true });
  const ports = await freePorts(3);
  const page = fs.readFileSync('docs/tutorial.md', 'utf8').replace(/\b300([123])\b/g, (_, n) => ports[n - 1]);

  const dir = tempDir();
  fs.symlinkSync(resolve('.'), join(dir, 'sider'));
  fs.writeFileSync(join(dir, 'setup'), SHELL_SETUP);
  const env = { SIDER_PORT: '0', SIDER_URL: server.url, SIDER_TIMEOUT: '50s', no_proxy: '*' };
  const terminals = await Promise.all([1, 2, 3].map(() => openTerminal(dir, env)));

  /** What happens outside the terminals, by the words that announce it. */
  const events = new Map([
    [
      'is open, with 4 failures and 2 clients',
      async () => {
        clock.advance('1s');
        const overview = () => fetch(`${server.httpUrl}api/overview`).then((response) => response.json());
        await expect.poll(overview, { interval: 50 }).toMatchObject({
          breakers: [{ key: { text: 'payments' }, state: 'open', failures: 4, clients: 2 }],
          limiters: [{ name: { text: 'products' }, admitted: 4, refused: 1 }],
        });
      },
    ],
    [
      'When the minute is over',
      async () => {
        clock.advance('1m');
        // The server changes a breaker when a request arrives. The shops would send one after a real minute.
        await sider.send('breaker state', 'shop', 'payments');
      },
    ],
    ['press Ctrl-C in terminal 1', () => terminals[0].interrupt()],
  ]);

  let terminal;
  for (const { introduction, language, code } of blocksIn(page)) {
    const text = introduction.replaceAll('\n', ' ');
    terminal = terminals[/.*terminal (\d)/i.exec(text)?.[1] - 1] ?? terminal;
    for (const [words, happen] of events) if (text.includes(words) && events.delete(words)) await happen();
    if (language === 'js') {
      const [, name, folder] = /Save this.* as `(.+?)`, in the `(.+?)` folder/.exec(text);
      fs.writeFileSync(join(dir, folder, name), pointedAt(server.url, code));
    } else if (language === 'sh') {
      for (const command of code.trimEnd().split('\n')) await terminal.type(command);
    } else if (language === 'text') {
      await terminal.shows(code, { inAnyOrder: terminal === terminals[1] });
    }
  }
  expect([...events.keys()], 'words that the page has lost').toEqual([]);
  expect(terminals.flatMap(({ unread }) => unread()).join(''), 'output that the page omits').toBe('');
});
