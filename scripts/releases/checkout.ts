// A built checkout of Sider, of any release. Nothing here uses the code of this checkout in its place.
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type * as client from '../../clients/typescript/src/index.js';
import type { Command } from '../../protocol/commands/declaration.js';
import type * as server from '../../server/index.js';

export const RELEASES_DIR = 'spec/fixtures/releases';

/** Where the releases have kept the declarations of their commands. */
const COMMAND_MODULES = ['protocol/commands/index.ts', 'protocol/commands.ts'];

export interface Checkout {
  readonly dir: string;
  readonly startServer: typeof server.startServer;
  readonly createClient: typeof client.createClient;
  readonly commands: ReadonlyMap<string, Command>;
}

export function releaseNames(): string[] {
  return readdirSync(RELEASES_DIR, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => name);
}

export function importFrom<Module>(dir: string, path: string): Promise<Module> {
  return import(pathToFileURL(resolve(dir, path)).href) as Promise<Module>;
}

export async function openCheckout(path: string): Promise<Checkout> {
  const dir = resolve(path);
  const commandModule = COMMAND_MODULES.find((module) => existsSync(join(dir, module)));
  if (commandModule === undefined) throw new Error(`${dir} is not a checkout of Sider`);
  if (!existsSync(join(dir, 'dist/index.js'))) throw new Error(`${dir} is not built; run make build there`);
  const { startServer } = await importFrom<typeof server>(dir, 'dist/index.js');
  const { createClient } = await importFrom<typeof client>(dir, 'clients/typescript/dist/esm/index.js');
  const commands = Object.values(await importFrom<Record<string, Command>>(dir, commandModule));
  return { dir, startServer, createClient, commands: new Map(commands.map((each) => [each.name, each])) };
}

export async function inTempDir<Result>(work: (dir: string) => Promise<Result>): Promise<Result> {
  const dir = mkdtempSync(join(tmpdir(), 'sider-release-'));
  try {
    return await work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}
