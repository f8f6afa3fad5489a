// Builds both packages: sider-server into dist/, and sider-client into clients/typescript/dist/.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { build, type BuildOptions, type Plugin } from 'esbuild';
import { restoreConstants } from './constants.js';

const CLIENT = 'clients/typescript';
const CLIENT_ENTRIES = { index: `${CLIENT}/src/index.ts`, http: `${CLIENT}/src/http/index.ts` };

async function bundle(options: BuildOptions): Promise<void> {
  const { outputFiles } = await build({
    ...options,
    bundle: true,
    platform: 'node',
    target: 'node20.19',
    packages: 'external',
    write: false,
  });
  for (const { path, text } of outputFiles) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, restoreConstants(text));
  }
}

/** Emits declarations for the entries and all that they import. */
function emitTypes(entries: string[], outDir: string): void {
  const project = 'dist/tsconfig.json';
  const compilerOptions = {
    declaration: true,
    emitDeclarationOnly: true,
    stripInternal: true,
    noEmit: false,
  };
  const paths = { rootDir: '..', outDir: `../${outDir}` };
  const config = { extends: '../tsconfig.json', compilerOptions: { ...compilerOptions, ...paths } };
  writeFileSync(
    project,
    JSON.stringify({ ...config, include: [], files: entries.map((entry) => `../${entry}`) }),
  );
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '--project', project, '--noCheck'], { stdio: 'inherit' });
  rmSync(project);
}

async function buildServer(): Promise<void> {
  // The server is one file, since V8 treats what crosses files as variable. The CLI loads that file.
  const useBuiltServer: Plugin = {
    name: 'built server',
    setup: (hooks) =>
      hooks.onResolve({ filter: /^\.\.\/index\.js$/ }, () => ({ path: './index.js', external: true })),
  };
  await bundle({ entryPoints: { index: 'server/index.ts' }, format: 'esm', outdir: 'dist' });
  await bundle({
    entryPoints: { cli: 'server/cli/main.ts' },
    format: 'esm',
    splitting: true,
    outdir: 'dist',
    plugins: [useBuiltServer],
  });
  emitTypes(['server/index.ts'], 'dist/types');
}

async function buildDashboard(): Promise<void> {
  const entryPoints = ['app.ts', 'app.css', 'index.html', 'icon.svg'].map((name) => `dashboard/${name}`);
  const banner = { js: `/*! Includes uPlot.\n${readFileSync('node_modules/uplot/LICENSE', 'utf8')}*/` };
  await build({
    entryPoints,
    bundle: true,
    minify: true,
    format: 'esm',
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner,
    outdir: 'dist/dashboard',
  });
}

/** Each format has a folder with its own package.json, by which Node and TypeScript know what its files are. */
async function buildClient(): Promise<void> {
  emitTypes(Object.values(CLIENT_ENTRIES), `${CLIENT}/dist/esm/types`);
  cpSync(`${CLIENT}/dist/esm`, `${CLIENT}/dist/cjs`, { recursive: true });
  for (const [format, type] of [
    ['esm', 'module'],
    ['cjs', 'commonjs'],
  ] as const) {
    const outdir = `${CLIENT}/dist/${format}`;
    await bundle({ entryPoints: CLIENT_ENTRIES, format, splitting: format === 'esm', outdir });
    for (const [name, entry] of Object.entries(CLIENT_ENTRIES)) {
      writeFileSync(`${outdir}/${name}.d.ts`, `export * from './types/${entry.replace(/ts$/, 'js')}';\n`);
    }
    writeFileSync(`${outdir}/package.json`, `${JSON.stringify({ type, sideEffects: false })}\n`);
  }
  cpSync('LICENSE', `${CLIENT}/LICENSE`);
  cpSync(`${CLIENT}/dist`, 'dist/client', { recursive: true });
}

for (const folder of ['dist', `${CLIENT}/dist`]) rmSync(folder, { recursive: true, force: true });
await buildServer();
await buildDashboard();
await buildClient();
