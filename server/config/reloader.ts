import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import type { Access } from '../access/access.js';
import type { Doors } from '../doors/doors.js';
import type { Clients } from '../doors/transport/clients.js';
import { recheckLogins } from '../doors/transport/recheck-logins.js';
import type { Engine } from '../engine/engine.js';
import type { NewEvent } from '../engine/event.js';
import type { createLog } from '../log.js';
import { checkExposure, loadAccessSettings, loadTlsOptions } from './security.js';
import { type Setting, SETTING_NAMES, type SettingName, type Settings, SETTINGS } from './settings.js';

const SERVER = `${hostname()}:${process.pid}`;

const RELOADED: readonly SettingName[] = [
  'users',
  'password',
  'passwordFile',
  'previousPassword',
  'previousPasswordFile',
  'allowV1From',
  'tlsCert',
  'tlsKey',
  'tlsCa',
  'logLevel',
];

/** Reading a pipe again would give nothing, or block the server. */
function checkFiles(settings: Settings): void {
  for (const name of RELOADED) {
    const path =
      (SETTINGS[name] as Setting<unknown>).kind === 'path'
        ? (settings[name] as string | undefined)
        : undefined;
    if (path !== undefined && statSync(path, { throwIfNoEntry: false })?.isFile() === false)
      throw badArgument(`${path} is not a regular file, so it cannot be read again`);
  }
}

export interface ReloadTargets {
  readonly access: Access;
  readonly clients: Clients;
  readonly doors: Doors;
  readonly engine: Engine;
  readonly log: ReturnType<typeof createLog>;
}

/** Applies new users, passwords, certificates and a new log level to a running server: all of them, or none. */
export class Reloader {
  readonly #started: Settings;
  readonly #targets: ReloadTargets;
  #last: Promise<unknown> = Promise.resolve();

  constructor(started: Settings, targets: ReloadTargets) {
    this.#started = started;
    this.#targets = targets;
  }

  /** Reloads run one after another. Each is an event, whether it succeeds or not. */
  reload(readSettings: () => Settings): Promise<void> {
    const done = this.#last
      .then(() => this.#apply(readSettings()))
      .catch((error: unknown) => this.#fail(error));
    this.#last = done.catch(() => {});
    return done;
  }

  /** Resolves when no reload is running. */
  get idle(): Promise<unknown> {
    return this.#last;
  }

  async #apply(given: Settings): Promise<void> {
    const { access, clients, doors, log } = this.#targets;
    const started = this.#started;
    const settings = { ...started, ...Object.fromEntries(RELOADED.map((name) => [name, given[name]])) };
    checkFiles(settings);
    const [accessSettings, tls] = [loadAccessSettings(settings), loadTlsOptions(settings)];
    for (const name of ['tlsCert', 'tlsCa'] as const)
      if ((settings[name] === undefined) !== (started[name] === undefined))
        throw badArgument('turning TLS or client certificates on or off needs a restart');
    await checkExposure(settings, accessSettings);

    log.setLevel(settings.logLevel);
    access.update(accessSettings);
    const untrusted = tls === undefined ? 0 : doors.useCertificates(tls);
    const droppedClients = untrusted + (await recheckLogins(clients.all, access));
    const ignored = SETTING_NAMES.filter((name) => !isDeepStrictEqual(given[name], settings[name]));
    if (ignored.length > 0)
      log.warn('these settings change only with a restart', { settings: ignored.join() });
    this.#record({
      type: 'reload',
      details: { server: SERVER, users: accessSettings.users?.length ?? 0, droppedClients },
    });
  }

  #fail(error: unknown): never {
    const cause = printable(messageOf(error));
    this.#targets.log.error('the reload failed, and the old settings stay', { cause });
    this.#record({ type: 'reload.failed', details: { server: SERVER, error: cause.slice(0, 1000) } });
    throw error;
  }

  #record(event: NewEvent): void {
    this.#targets.engine.readClock();
    this.#targets.engine.recordEvent(event);
  }
}
