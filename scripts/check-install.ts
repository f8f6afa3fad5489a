// Installs Sider into empty projects in each way that a user can, and uses it there.
import { execFileSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { samplesIn } from './samples.js';

const work = mkdtempSync(join(tmpdir(), 'sider-install-'));
process.on('exit', () => rmSync(work, { recursive: true, force: true }));

function run(cwd: string, program: string, ...args: string[]): string {
  return execFileSync(program, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });
}

function check(what: string, actual: string, expected: RegExp): void {
  if (!expected.test(actual)) throw new Error(`${what} gave ${JSON.stringify(actual)}, not ${expected}`);
  console.log(`ok  ${what}`);
}

/** Creates a git repository from the working tree, uncommitted files included, and returns its path. */
function snapshot(): string {
  const repository = join(work, 'repository');
  const files = run('.', 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard').split('\0');
  for (const file of files.filter((name) => existsSync(name))) cpSync(file, join(repository, file));
  const identity = ['-c', 'user.name=check', '-c', 'user.email=check@localhost'];
  run(repository, 'git', 'init', '--quiet');
  run(repository, 'git', 'add', '.');
  run(repository, 'git', ...identity, 'commit', '--quiet', '--no-gpg-sign', '--message', 'Snapshot');
  return repository;
}

/**
 * Returns a program that starts a server and runs the README's examples against it. `load` returns the statement
 * that imports a name, so that the program can be written for either module system.
 */
function program(client: string, load: (name: string, from: string) => string): string {
  const examples = samplesIn(readFileSync('README.md', 'utf8'), 'ts').map((code) =>
    code.replace(/^import .*$/gm, '').replace("'sider://localhost:7963'", 'server.url'),
  );
  return `${load('startServer', 'sider-server')}
${load('createClient', client)}
${load('limitExpress', `${client}/http`)}
void startServer({ port: 0 }).then(async (server) => {
  ${examples.map((code) => `{${code}}`).join('\n')}
  const page = await fetch(server.httpUrl + 'app.js');
  console.log(typeof limitExpress, page.status, (await page.text()).includes('uPlot'));
  await server.close();
});
`;
}

function tryProject(name: string, client: string, packages: string[]): void {
  const project = join(work, name);
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true }\n');
  run(project, 'npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...packages);

  const imports = program(client, (what, from) => `import { ${what} } from '${from}';`);
  const requires = program(client, (what, from) => `const { ${what} } = require('${from}');`);
  const sources = { 'use.mjs': imports, 'use.cjs': requires, 'use.mts': imports, 'use.cts': imports };
  for (const [file, source] of Object.entries(sources)) writeFileSync(join(project, file), source);
  for (const file of ['use.mjs', 'use.cjs']) {
    check(`${name}: ${file}`, run(project, process.execPath, file), /^charged\n.*\nfunction 200 true\n$/s);
  }

  const types = ['--types', 'node', '--typeRoots', resolve('node_modules/@types')];
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', ...types];
  const tsc = resolve('node_modules/.bin/tsc');
  check(`${name}: types`, run(project, tsc, ...flags, 'use.mts', 'use.cts'), /^$/);
  check(`${name}: command`, run(project, 'node_modules/.bin/sider', '--version'), /^\d+\.\d+\.\d+\n$/);
}

const strictest =
  '--ignoreConfig --noEmit --strict --exactOptionalPropertyTypes --skipLibCheck --module nodenext --types node';
check(
  'types under exactOptionalPropertyTypes',
  run('.', 'node_modules/.bin/tsc', ...strictest.split(' '), 'spec/fixtures/strict-types.ts'),
  /^$/,
);

for (const folder of ['.', 'clients/typescript']) {
  run(folder, 'npm', 'pack', '--silent', '--pack-destination', work);
}
const tarballs = readdirSync(work).map((file) => join(work, file));
for (const tarball of tarballs)
  check(
    `publint: ${basename(tarball)}`,
    run('.', 'node_modules/.bin/publint', '--strict', tarball),
    /All good/,
  );
tryProject('tarballs', 'sider-client', tarballs);
tryProject('git-url', 'sider-server/client', [`git+${pathToFileURL(snapshot()).href}`]);
