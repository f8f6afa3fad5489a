// Builds both packages: sider-server into dist/, and sider-client into clients/typescript/dist/.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build, type BuildOptions } from 'esbuild';

const CLIENT = 'clients/typescript';
const CLIENT_ENTRIES = { index: `${CLIENT}/src/index.ts`, http: `${CLIENT}/src/http/index.ts` };

const common: BuildOptions = { bundle: true, platform: 'node', target: 'node20.19', packages: 'external' };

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
  const entryPoints = { index: 'server/index.ts', cli: 'server/cli/main.ts' };
  await build({ ...common, entryPoints, format: 'esm', splitting: true, outdir: 'dist' });
  emitTypes([entryPoints.index], 'dist/types');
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
    await build({ ...common, entryPoints: CLIENT_ENTRIES, format, splitting: format === 'esm', outdir });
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
