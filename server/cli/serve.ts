import { ListenError } from '../doors/listen.js';
import { resolveSettings } from '../settings.js';
import { startServer } from '../start-server.js';
import { EXIT } from './exit-codes.js';
import { flagOf, type Flags, lookUp } from './flags.js';

const CANNOT_START = 1;

/** Serves until SIGINT or SIGTERM. Later signals change nothing: stopping is bounded, and `make` repeats them. */
export async function serve(flags: Flags): Promise<number> {
  const settings = resolveSettings((name) => lookUp(flags, flagOf(name)));
  const stopAsked = new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
  // Losing the reader of the log must not cost the clients their server.
  process.stdout.on('error', () => {});
  try {
    const server = await startServer(settings);
    await stopAsked;
    await server.close();
    return EXIT.done;
  } catch (error) {
    if (!(error instanceof ListenError)) throw error;
    process.stderr.write(`${error.message}\n`);
    return CANNOT_START;
  }
}
