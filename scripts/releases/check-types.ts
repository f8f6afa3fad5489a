// Checks today's built declarations against each release: its program compiles, and no name has gone. `make lint` runs it.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { releaseNames, RELEASES_DIR } from './checkout.js';
import { declaredNames, typeErrors } from './declarations.js';

const today = new Set(declaredNames('.'));
for (const release of releaseNames()) {
  const dir = join(RELEASES_DIR, release);
  const names = readFileSync(join(dir, 'declarations.txt'), 'utf8').trimEnd().split('\n');
  const missing = names.filter((name) => !today.has(name));
  const faults = missing.map((name) => `no longer declared: ${name}\n`).join('') + typeErrors('.', dir);
  if (faults === '') continue;
  console.error(`programs written against the release ${release} would break:\n${faults}`);
  process.exitCode = 1;
}
