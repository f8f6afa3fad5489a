// The stored data is the newest snapshot, followed by every journal of that generation or later. Generation 1 has
// no snapshot.
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { fileHeader, type FileKind } from './format.js';

const NAME = /^(journal|snapshot)-(\d+)\.sider$/;
const TEMP_NAME = /^(journal|snapshot|restore)-[\w.-]+\.tmp$/;
const CHUNK_BYTES = 1024 * 1024;

/** An ancestor that fails in one of these ways is not one that this user has created. */
const FOREIGN_ANCESTOR_CODES = ['EACCES', 'EPERM', 'EROFS', 'EINVAL', 'ENOTSUP'];

/** The data may hold credentials, so only the file's owner may read it. */
export const FILE_MODE = 0o600;

export interface DataFile {
  readonly kind: FileKind;
  readonly generation: number;
  readonly path: string;
}

/** Returns whether a server would take a file of this name for one of its own. */
export function isDataFileName(name: string): boolean {
  return NAME.test(name);
}

export class Directory {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  file(kind: FileKind, generation: number): DataFile {
    return {
      kind,
      generation,
      path: join(this.path, `${kind}-${String(generation).padStart(6, '0')}.sider`),
    };
  }

  existingFiles(): DataFile[] {
    return fs.readdirSync(this.path).flatMap((name) => {
      const [, kind, generation] = NAME.exec(name) ?? [];
      return kind === undefined
        ? []
        : [{ kind: kind as FileKind, generation: Number(generation), path: join(this.path, name) }];
    });
  }

  /** Returns the files to load, in order, including any that are missing. A new directory has none. */
  requiredFiles(): DataFile[] {
    const existingFiles = this.existingFiles();
    const newest = (files: DataFile[]): number => Math.max(0, ...files.map(({ generation }) => generation));
    const base = newest(existingFiles.filter(({ kind }) => kind === 'snapshot'));
    // If there is no snapshot and the oldest journal is not generation 1, that journal's snapshot is missing.
    const first = base || Math.min(...existingFiles.map(({ generation }) => generation));
    const files = first > 1 && first < Infinity ? [this.file('snapshot', first)] : [];
    for (let generation = first; generation <= newest(existingFiles); generation++)
      files.push(this.file('journal', generation));
    return files;
  }

  /** Creates an empty journal and flushes it to the disk. It replaces any that an earlier attempt has left. */
  async createJournal(generation: number): Promise<DataFile> {
    const file = this.file('journal', generation);
    if (generation === 1) await this.syncAncestors();
    await this.write(file.path, (handle) => handle.writeFile(fileHeader('journal')));
    return file;
  }

  /** Writes a file atomically, by flushing a temporary file and then renaming it. */
  async write(path: string, fill: (handle: fs.promises.FileHandle) => Promise<unknown>): Promise<void> {
    const tempPath = `${path}.tmp`;
    try {
      const handle = await fs.promises.open(tempPath, 'w', FILE_MODE);
      try {
        await fill(handle);
        await handle.datasync();
      } finally {
        await handle.close();
      }
      await fs.promises.rename(tempPath, path);
    } catch (error) {
      await fs.promises.rm(tempPath, { force: true });
      throw error;
    }
    await this.sync();
  }

  /** Flushes the directory itself, so that new names survive a crash. Windows has no such call, and needs none. */
  async sync(): Promise<void> {
    if (process.platform === 'win32') return;
    const handle = await fs.promises.open(this.path, 'r');
    await handle.sync().finally(() => handle.close());
  }

  /**
   * Flushes each directory above this one on the same file system, so that a crash cannot lose a new directory
   * with its files. Any of them may be new, even if another process has created it.
   */
  async syncAncestors(): Promise<void> {
    let path = fs.realpathSync(this.path);
    const { dev } = fs.statSync(path);
    while (dirname(path) !== path && fs.statSync(dirname(path)).dev === dev) {
      path = dirname(path);
      await new Directory(path).sync().catch((error: NodeJS.ErrnoException) => {
        if (!FOREIGN_ANCESTOR_CODES.includes(error.code ?? '')) throw error;
      });
    }
  }

  /** Removes the files that the snapshot of this generation has replaced. */
  async removeBefore(generation: number): Promise<void> {
    for (const file of this.existingFiles())
      if (file.generation < generation) await fs.promises.rm(file.path);
  }

  removeTempFiles(): void {
    for (const name of fs.readdirSync(this.path)) if (TEMP_NAME.test(name)) fs.rmSync(join(this.path, name));
  }

  /** Creates a subdirectory for files that are set aside, and returns its path. */
  makeQuarantine(why: string): string {
    return fs.mkdtempSync(join(this.path, `${why}-${new Date().toISOString().slice(0, 10)}-`));
  }
}

export function* chunksOf(path: string, start = 0): Generator<Buffer> {
  const descriptor = fs.openSync(path, 'r');
  try {
    for (let position = start; ;) {
      const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
      const length = fs.readSync(descriptor, chunk, 0, CHUNK_BYTES, position);
      if (length === 0) return;
      position += length;
      yield chunk.subarray(0, length);
    }
  } finally {
    fs.closeSync(descriptor);
  }
}
