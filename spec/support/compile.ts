import fs from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { build } from 'esbuild';
import { onTestFinished } from 'vitest';

/** How one of the project's programs names another that it forks. */
const FORKED_PROGRAM = /new URL\('(.+?)\.ts', import\.meta\.url\)/g;

/**
 * Compiles a TypeScript program and those that it forks, for the length of one test, and returns the path to
 * run. A process that starts through tsx costs half a second more, and some programs start dozens.
 */
export async function compile(entry) {
  // The output has to be inside the project, so that it finds the same packages as its source.
  fs.mkdirSync('.cache', { recursive: true });
  const dir = fs.mkdtempSync(join('.cache', 'program-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  const nameOf = (source) => `${relative('.', source).replace(/[/\\]/g, '-')}.js`;
  const programs = new Set([resolve(entry)]);
  const load = ({ path }) => ({
    loader: 'ts',
    contents: fs.readFileSync(path, 'utf8').replace(FORKED_PROGRAM, (_, name) => {
      const forked = resolve(dirname(path), `${name}.ts`);
      programs.add(forked);
      return `new URL('${nameOf(forked)}', import.meta.url)`;
    }),
  });
  for (const program of programs) {
    await build({
      entryPoints: [program],
      outfile: join(dir, nameOf(program)),
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      target: 'node20.19',
      plugins: [{ name: 'forked programs', setup: (hooks) => hooks.onLoad({ filter: /\.ts$/ }, load) }],
    });
  }
  return join(dir, nameOf(entry));
}
