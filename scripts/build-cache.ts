// Keeps the results of the build's slow steps in .cache/, so that a step runs only when its inputs change.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';

export const CACHE_DIR = '.cache';

/** Every step depends on the build's own code, and on the versions of the tools. */
const BUILD_FILES = [
  'scripts/build.ts',
  'scripts/build-cache.ts',
  'scripts/constants.ts',
  'package-lock.json',
];
const buildInputs = BUILD_FILES.map((path) => readFileSync(path, 'utf8'));

/**
 * Returns the stored result of the step `name` if `inputs` have not changed, and otherwise runs the step.
 * The inputs and the result must be JSON values. A step that throws stores nothing.
 */
export async function cached<Result>(
  name: string,
  inputs: unknown,
  step: () => Promise<Result>,
): Promise<Result> {
  const path = `${CACHE_DIR}/${encodeURIComponent(name)}.json`;
  const hash = createHash('sha256')
    .update(JSON.stringify([buildInputs, inputs]))
    .digest('hex');
  if (existsSync(path)) {
    const stored = JSON.parse(readFileSync(path, 'utf8')) as { hash: string; result: Result };
    if (stored.hash === hash) return stored.result;
  }
  const result = await step();
  // The file is renamed only when it is complete, so an interrupted build leaves no partial entry.
  mkdirSync(CACHE_DIR, { recursive: true });
  writeFileSync(`${path}.${process.pid}`, JSON.stringify({ hash, result }));
  renameSync(`${path}.${process.pid}`, path);
  return result;
}
