// A directory's owner listens on a socket in it. The kernel closes that however the process ends, so a crash leaves
// nothing in the way, and unlike a process id it means the same in every container that shares the directory.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join, relative } from 'node:path';
import { StorageError } from './format.js';

const NAME = /^lock-[\da-f]{8}$/;

/** Whether something listens there. In doubt, it does. */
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

/** Gives the way to unlock it. */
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

  // A socket's path is cut at about 100 bytes, so the directory is named in the shortest way there is.
  const descriptor = fs.openSync(dir, 'r');
  const [short] = [`/proc/self/fd/${descriptor}`, relative('.', dir) || '.', dir]
    .filter((path) => fs.existsSync(path))
    .sort((a, b) => a.length - b.length);
  const unlock = async (): Promise<void> => {
    await close();
    fs.closeSync(descriptor);
  };
  try {
    // Each takes a name of its own and then looks for others, so two that start together cannot both win.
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
