import { SiderError } from '../../protocol/errors.js';
import { parseSwitch, resolveSettings, type SettingName, type Settings } from '../config/settings.js';
import { readConfig } from './config.js';
import { EXIT } from './exit-codes.js';
import { flagOf, type Flags, lookUp, NEGATED_FLAGS } from './flags.js';

/** A flag overrides its environment variable, and the variable overrides the config file. */
export function settingsOf(flags: Flags): Settings {
  const [configFlag, configPath] = lookUp(flags, 'config');
  const config = configPath === undefined ? {} : readConfig(configFlag, configPath);
  const sources = (name: SettingName): [string, unknown][] => {
    const [spelling, negated] = NEGATED_FLAGS.includes(`no-${name}`) ? lookUp(flags, `no-${name}`) : [];
    const all: [string, unknown][] = [lookUp(flags, flagOf(name))];
    if (negated !== undefined) all.push([spelling!, !parseSwitch(spelling!, negated)]);
    const isFlag = ([how]: [string, unknown]): number => Number(how.startsWith('--'));
    return [...all.sort((a, b) => isFlag(b) - isFlag(a)), config[name] ?? ['', undefined]];
  };
  return resolveSettings(
    (name) => sources(name).find(([, given]) => given !== undefined) ?? [name, undefined],
  );
}

/**
 * Serves until SIGINT or SIGTERM. Later signals are ignored, because shutdown has a time limit and `make`
 * sends a signal more than once.
 */
export async function serve(flags: Flags): Promise<number> {
  const settings = settingsOf(flags);
  const stopAsked = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  // The server must keep running if the reader of its log exits.
  process.stdout.on('error', () => {});
  // The server is loaded only here, so that other commands start faster. The build matches this exact path.
  const { startServer } = await import('../index.js');
  try {
    const server = await startServer(settings);
    await stopAsked;
    await server.close();
    return EXIT.done;
  } catch (error) {
    // Errors are matched by name, because the built server has its own copies of these classes.
    const { name, message, code } = error as SiderError;
    if (name === 'SiderError') throw new SiderError(code, message);
    if (name !== 'ListenError' && name !== 'StorageError') throw error;
    process.stderr.write(`${message}\n`);
    return EXIT.failed;
  }
}
