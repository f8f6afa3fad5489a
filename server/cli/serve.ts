import { statSync } from 'node:fs';
import { badArgument, SiderError } from '../../protocol/errors.js';
import { parsePassword, type Settings } from '../config/settings.js';
import { readPasswordFile } from '../config/text-file.js';
import { EXIT } from './exit-codes.js';
import type { Flags } from './flags.js';
import { passwordNote } from './password-note.js';
import type { Printer } from './printer.js';
import { type GivenSettings, settingsOf } from './server-settings.js';
import { watchTerminal } from './terminal.js';

/** Reads the password's file here and not again in the server, because it may be a pipe. */
function withPassword({ settings, spellingOf }: GivenSettings, printer: Printer): Settings {
  const { passwordFile } = settings;
  if (passwordFile !== undefined && settings.password !== undefined)
    throw badArgument(`give ${spellingOf('password')} or ${spellingOf('passwordFile')}, not both`);
  const source = spellingOf(passwordFile === undefined ? 'password' : 'passwordFile');
  const given = passwordFile === undefined ? settings.password : readPasswordFile(source, passwordFile);
  if (given === undefined) return settings;
  const password = parsePassword(`the password in ${source}`, given);
  printer.note(passwordNote(source, password));
  return { ...settings, password, passwordFile: undefined };
}

/** Reads the flags' files again. A password that came through a pipe cannot be read twice, so it stays. */
function reloadedSettings(flags: Flags, started: Settings, printer: Printer): Settings {
  const given = settingsOf(flags);
  const { passwordFile } = given.settings;
  const isPipe =
    passwordFile !== undefined && statSync(passwordFile, { throwIfNoEntry: false })?.isFile() === false;
  return isPipe
    ? { ...given.settings, password: started.password, passwordFile: undefined }
    : withPassword(given, printer);
}

function unusedDirNote({
  settings: { persist, engine = 'embedded' },
  spellingOf,
}: GivenSettings): string | undefined {
  if (spellingOf('dir') !== '--dir' || (persist && engine === 'embedded')) return undefined;
  return `--dir has no effect, because of ${spellingOf(engine === 'embedded' ? 'persist' : 'engine')}`;
}

/**
 * Serves until SIGINT or SIGTERM, and reloads on SIGHUP. Later signals are ignored, because shutdown has a time limit and `make`
 * sends a signal more than once.
 */
export async function serve(flags: Flags, printer: Printer): Promise<number> {
  const given = settingsOf(flags);
  const settings = withPassword(given, printer);
  printer.note(unusedDirNote(given));
  let stop: () => void;
  const stopAsked = new Promise<void>((resolve) => {
    stop = resolve;
    process.on('SIGINT', stop).on('SIGTERM', stop);
  });
  let isStarting = true;
  // Loading the data can outlast a supervisor's patience, and is safe to abandon at any point.
  void stopAsked.then(() => isStarting && process.exit(EXIT.done));
  // A SIGHUP that comes during the start may be about a file that has been read already.
  let isReloadDue = false;
  let reload = (): void => void (isReloadDue = true);
  // SIGHUP is also what a terminal sends when it closes, and the server must not outlive that.
  const hasTerminalClosed = watchTerminal();
  process.on('SIGHUP', () => (hasTerminalClosed() ? stop() : reload()));
  // The server must keep running if the reader of its log exits.
  process.stdout.on('error', () => {});
  // The server is loaded only here, so that other commands start faster. The build matches this exact path.
  const { startServer } = await import('../index.js');
  try {
    const server = await startServer(settings);
    isStarting = false;
    // The server logs a reload that fails.
    reload = () => void server.reload(() => reloadedSettings(flags, settings, printer)).catch(() => {});
    if (isReloadDue) reload();
    await stopAsked;
    await server.close();
    return EXIT.done;
  } catch (error) {
    isStarting = false;
    // Errors are matched by name, because the built server has its own copies of these classes.
    const { name, message, code } = error as SiderError;
    if (name === 'SiderError') throw new SiderError(code, message);
    if (name !== 'ListenError' && name !== 'StorageError') throw error;
    process.stderr.write(`${message}\n`);
    return EXIT.failed;
  }
}
