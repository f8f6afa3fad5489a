import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';

/**
 * Expands `~`, which no shell does in a file or after `--flag=`, and drops the spaces or the CR that a file of
 * variables may leave. A path that exists as it is written, relative to `base`, is kept.
 */
export function expandPath(path: string, base = '.'): string {
  if (path.trim() === '' || existsSync(resolve(base, path))) return path;
  return path.trim().replace(/^~(?=$|\/)/, () => homedir());
}
