// The process that owns a data directory listens on a socket inside it. The kernel closes the socket however the
// process ends, so a crash leaves no stale lock. Unlike a process id, a socket also works across containers that
// share the directory.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { StorageError } from './format.js';

const PREFIX = 'lock-';
const NAME_BYTES = PREFIX.length + 8;
/** A lock's name, or the start of one. Release 0.1.0 lets the system truncate a path that is too long. */
const NAME = /^(l|lo|loc|lock|lock-[\da-f]{0,8})$/;
/** The lengths at which macOS and Linux truncate a socket's path, depending on Node's version. */
const TRUNCATED_BYTES = [103, 104, 107, 108];

const fitsSocket = (dir: string): boolean => Buffer.byteLength(dir) + 1 + NAME_BYTES <= TRUNCATED_BYTES[0]!;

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

/** Runs `work` with a temporary symbolic link to `target`, whose path is short enough for a socket. */
async function withShortLink<Result>(
  target: string | Buffer,
  work: (link: string) => Promise<Result>,
): Promise<Result> {
  const parent = fitsSocket(join(tmpdir(), 'sider-XXXXXX', 'link')) ? tmpdir() : '/tmp';
  const folder = fs.mkdtempSync(join(parent, 'sider-'));
  const link = join(folder, 'link');
  try {
    fs.symlinkSync(target, link);
    return await work(link);
  } finally {
    fs.rmSync(link, { force: true });
    fs.rmdirSync(folder);
  }
}

/** Returns whether another process listens in the directory. It removes the sockets that crashes have left. */
async function hasOtherOwner(dir: string, shortDir: string, own: string): Promise<boolean> {
  for (const name of fs.readdirSync(dir).filter((other) => NAME.test(other) && other !== own)) {
    const path = join(dir, name);
    const stats = fs.lstatSync(path, { throwIfNoEntry: false });
    const isLink = stats?.isSymbolicLink() && name.startsWith(PREFIX);
    if (isLink ? fs.readlinkSync(path) === own : !stats?.isSocket()) continue;
    if (await isListening(join(shortDir, name))) return true;
    fs.rmSync(path, { force: true });
  }
  return false;
}

/** Returns whether release 0.1.0 listens on a path that was truncated before it reached the directory. */
async function hasOwnerOutside(paths: readonly string[]): Promise<boolean> {
  for (const path of paths) {
    const whole = Buffer.from(resolve(path) === path ? path : `${process.cwd()}/${path}`);
    const bytes = Buffer.byteLength(path);
    for (const kept of TRUNCATED_BYTES.filter((length) => length < bytes)) {
      const truncated = whole.subarray(0, whole.length - bytes + kept);
      const isSocket = fs.existsSync(truncated) && fs.statSync(truncated).isSocket();
      if (isSocket && (await withShortLink(truncated, isListening))) return true;
    }
  }
  return false;
}

/** Resolves to a function that unlocks the directory. Rejects if another process holds the lock. */
export async function lockDirectory(given: string): Promise<() => Promise<void>> {
  const inUse = new StorageError(
    `${given} is in use by another Sider; stop it, or choose another directory with --dir`,
  );
  const server = createServer((socket) => socket.destroy()).unref();
  const close = (): Promise<unknown> => new Promise((done) => server.close(done));
  if (process.platform === 'win32') {
    server.listen(`\\\\.\\pipe\\sider-${createHash('sha256').update(fs.realpathSync(given)).digest('hex')}`);
    await once(server, 'listening').catch(() => Promise.reject(inUse));
    return async () => void (await close());
  }

  const descriptor = fs.openSync(given, 'r');
  const dir = resolve(given);
  const own = `${PREFIX}${randomBytes(4).toString('hex')}`;
  const created = [own];
  const unlock = async (): Promise<void> => {
    for (const name of created.toReversed()) fs.rmSync(join(dir, name), { force: true });
    await close();
    fs.closeSync(descriptor);
  };
  // Each process listens under a unique name before it looks for others, so two that start together cannot both
  // get the lock.
  const claim = async (shortDir: string): Promise<void> => {
    await once(server.listen(join(shortDir, own)), 'listening');
    if (await hasOtherOwner(dir, shortDir, own)) throw inUse;
  };
  // Release 0.1.0 would connect to our name truncated, and remove our socket if nothing answered there.
  const claimWithTruncatedNames = async (shortDir: string): Promise<void> => {
    await claim(shortDir);
    for (let length = PREFIX.length + 1; length < own.length; length++) {
      fs.symlinkSync(own, join(dir, own.slice(0, length)));
      created.push(own.slice(0, length));
    }
    const isTaken = (await hasOtherOwner(dir, shortDir, own)) || !fs.existsSync(join(dir, own));
    if (isTaken || (await hasOwnerOutside([dir, relative('.', dir)]))) throw inUse;
  };
  try {
    const shortDir = [dir, `/proc/self/fd/${descriptor}`].find(
      (path) => fitsSocket(path) && fs.existsSync(path),
    );
    await (shortDir === undefined ? withShortLink(dir, claimWithTruncatedNames) : claim(shortDir));
    return unlock;
  } catch (error) {
    await unlock();
    throw error;
  }
}
