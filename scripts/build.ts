// Builds both packages: sider-server into dist/, and sider-client into clients/typescript/dist/.
// With --no-declarations it leaves the .d.ts files as they are, since running the code does not need them.
//
// esbuild is fast, so it runs every time. The slow steps, which load TypeScript, are cached by their inputs.
// Nothing is written until every step has succeeded, and then only the files that have changed.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, relative, resolve } from 'node:path';
import { build, type BuildOptions, type Plugin } from 'esbuild';
import { CACHE_DIR, cached } from './build-cache.js';

const CLIENT = 'clients/typescript';
const CLIENT_ENTRIES = { index: `${CLIENT}/src/index.ts`, http: `${CLIENT}/src/http/index.ts` };
const CLIENT_FORMATS = [
  ['esm', 'module'],
  ['cjs', 'commonjs'],
] as const;
const OUTPUT_DIRS = ['dist', `${CLIENT}/dist`];
const WITH_DECLARATIONS = !process.argv.includes('--no-declarations');

type File = [path: string, text: string];

const read = (path: string): File => [path, fs.readFileSync(path, 'utf8')];

function pathsUnder(dir: string): string[] {
  if (!fs.existsSync(dir)) return [];
  return fs
    .readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}

async function compile(options: BuildOptions): Promise<File[]> {
  const { outputFiles } = await build({ ...options, bundle: true, write: false });
  return outputFiles.map(({ path, text }) => [relative('.', path), text]);
}

async function bundleForNode(name: string, options: BuildOptions): Promise<File[]> {
  const files = await compile({ ...options, platform: 'node', target: 'node20.19', packages: 'external' });
  return cached(name, files, async () => {
    const { restoreConstants } = await import('./constants.js');
    return files.map(([path, text]): File => [path, restoreConstants(text)]);
  });
}

/** Returns the declarations of the entries and of all that they import, with paths relative to the root. */
async function emitDeclarations(entries: string[]): Promise<File[]> {
  fs.mkdirSync(CACHE_DIR, { recursive: true });
  const dir = fs.mkdtempSync(join(CACHE_DIR, 'tsc-'));
  const [project, outDir] = [join(dir, 'tsconfig.json'), resolve(dir, 'out')];
  const config = {
    extends: resolve('tsconfig.json'),
    compilerOptions: {
      declaration: true,
      emitDeclarationOnly: true,
      stripInternal: true,
      noEmit: false,
      rootDir: resolve('.'),
      outDir,
    },
    include: [],
    files: entries.map((entry) => resolve(entry)),
  };
  try {
    fs.writeFileSync(project, JSON.stringify(config));
    const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    const child = spawn(process.execPath, [tsc, '--project', project, '--noCheck'], { stdio: 'inherit' });
    if ((await once(child, 'exit'))[0] !== 0) throw new Error(`tsc failed on ${entries.join(' and ')}`);
    return pathsUnder(outDir)
      .map(read)
      .map(([path, text]) => [relative(outDir, path), text]);
  } finally {
    fs.rmSync(dir, { recursive: true });
  }
}

async function buildDeclarations(): Promise<File[]> {
  const { include } = JSON.parse(fs.readFileSync('tsconfig.json', 'utf8')) as { include: string[] };
  const sources = include.flatMap(pathsUnder).filter((path) => !path.endsWith('.test.ts'));
  const inputs = ['tsconfig.json', 'package.json', `${CLIENT}/package.json`, ...sources].map(read);
  const [server, client] = await cached('declarations', inputs, () =>
    Promise.all([emitDeclarations(['server/index.ts']), emitDeclarations(Object.values(CLIENT_ENTRIES))]),
  );
  const under = (dir: string, files: File[]): File[] => files.map(([path, text]) => [join(dir, path), text]);
  const entries = Object.entries(CLIENT_ENTRIES).map(([name, entry]): File => [
    `${name}.d.ts`,
    `export * from './types/${entry.replace(/ts$/, 'js')}';\n`,
  ]);
  return [
    ...under('dist/types', server),
    ...CLIENT_FORMATS.flatMap(([format]) =>
      under(`${CLIENT}/dist/${format}`, [...entries, ...under('types', client)]),
    ),
  ];
}

/** The server is bundled into one file, because V8 does not optimise an imported binding as a constant. */
function buildServer(): Promise<File[]> {
  return bundleForNode('server', {
    entryPoints: { index: 'server/index.ts' },
    format: 'esm',
    outdir: 'dist',
  });
}

/** The CLI imports the server's bundle instead of including a second copy of it. */
function buildCli(): Promise<File[]> {
  const useBuiltServer: Plugin = {
    name: 'built server',
    setup: (hooks) =>
      hooks.onResolve({ filter: /^\.\.\/index\.js$/ }, () => ({ path: './index.js', external: true })),
  };
  return bundleForNode('cli', {
    entryPoints: { cli: 'server/cli/main.ts' },
    format: 'esm',
    splitting: true,
    outdir: 'dist',
    plugins: [useBuiltServer],
  });
}

function buildDashboard(): Promise<File[]> {
  return compile({
    entryPoints: ['app.ts', 'app.css', 'index.html', 'icon.svg'].map((name) => `dashboard/${name}`),
    minify: true,
    format: 'esm',
    loader: { '.html': 'copy', '.svg': 'copy' },
    banner: { js: `/*! Includes uPlot.\n${fs.readFileSync('node_modules/uplot/LICENSE', 'utf8')}*/` },
    outdir: 'dist/dashboard',
  });
}

/** Each format has its own folder and package.json, which tells Node and TypeScript what its files are. */
async function buildClient([format, type]: (typeof CLIENT_FORMATS)[number]): Promise<File[]> {
  const outdir = `${CLIENT}/dist/${format}`;
  const options = { entryPoints: CLIENT_ENTRIES, format, splitting: format === 'esm', outdir };
  return [
    ...(await bundleForNode(`client-${format}`, options)),
    [`${outdir}/package.json`, `${JSON.stringify({ type, sideEffects: false })}\n`],
  ];
}

/** Writes the files that have changed, and removes those that an earlier build made and this one did not. */
function writeOutputs(files: File[]): void {
  const paths = new Set(files.map(([path]) => resolve(path)));
  for (const path of OUTPUT_DIRS.flatMap(pathsUnder)) {
    if (!paths.has(resolve(path)) && (WITH_DECLARATIONS || !path.endsWith('.d.ts'))) fs.rmSync(path);
  }
  for (const [path, text] of files) {
    if (fs.existsSync(path) && fs.readFileSync(path, 'utf8') === text) continue;
    fs.mkdirSync(dirname(path), { recursive: true });
    fs.writeFileSync(path, text);
  }
}

const steps = [buildServer(), buildCli(), buildDashboard(), ...CLIENT_FORMATS.map(buildClient)];
if (WITH_DECLARATIONS) steps.push(buildDeclarations());
const outputs = (await Promise.all(steps)).flat();
// The server's package includes the client, as sider-server/client.
const clientCopy = outputs.flatMap(([path, text]): File[] => {
  const inClient = relative(`${CLIENT}/dist`, path);
  return inClient.startsWith('..') ? [] : [[join('dist/client', inClient), text]];
});
writeOutputs([...outputs, ...clientCopy, [`${CLIENT}/LICENSE`, fs.readFileSync('LICENSE', 'utf8')]]);
