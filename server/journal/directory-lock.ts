// The process that owns a data directory listens on a socket inside it. The kernel closes the socket however the
// process ends, so a crash leaves no stale lock. Unlike a process id, a socket also works across containers that
// share the directory.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join, relative } from 'node:path';
import { StorageError } from './format.js';

const NAME = /^lock-[\da-f]{8}$/;

/** Returns whether a process listens on the socket. An unexpected error counts as yes. */
export async function isListening(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT'].includes((error as NodeJS.ErrnoException).code!);
  } finally {
    socket.destroy();
  }
}

/** Resolves to a function that unlocks the directory. Rejects if another process holds the lock. */
export async function lockDirectory(dir: string): Promise<() => Promise<void>> {
  const inUse = new StorageError(
    `${dir} is in use by another Sider; stop it, or choose another directory with --dir`,
  );
  const server = createServer((socket) => socket.destroy()).unref();
  const close = (): Promise<unknown> => new Promise((resolve) => server.close(resolve));
  if (process.platform === 'win32') {
    server.listen(`\\\\.\\pipe\\sider-${createHash('sha256').update(fs.realpathSync(dir)).digest('hex')}`);
    await once(server, 'listening').catch(() => Promise.reject(inUse));
    return async () => void (await close());
  }

  // A socket's path is limited to about 100 bytes, so the shortest path to the directory is used.
  const descriptor = fs.openSync(dir, 'r');
  const [short] = [`/proc/self/fd/${descriptor}`, relative('.', dir) || '.', dir]
    .filter((path) => fs.existsSync(path))
    .sort((a, b) => a.length - b.length);
  const unlock = async (): Promise<void> => {
    await close();
    fs.closeSync(descriptor);
  };
  try {
    // Each process listens under a unique name before it looks for others, so two that start together cannot both
    // get the lock.
    const own = `lock-${randomBytes(4).toString('hex')}`;
    await once(server.listen(join(short!, own)), 'listening');
    for (const name of fs.readdirSync(dir).filter((other) => NAME.test(other) && other !== own)) {
      if (await isListening(join(short!, name))) throw inUse;
      fs.rmSync(join(dir, name), { force: true });
    }
    return unlock;
  } catch (error) {
    await unlock();
    throw error;
  }
}
