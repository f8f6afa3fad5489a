import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hashPassword } from '../../server/access/password-hash.js';
import { storageOf } from '../servers.js';

export const PASSWORD = 'a password for the benchmark';

/** Writes a users file with the real, slow hashes. Each user may write in the scope `bench`, and `root` may do all. */
export async function writeUsersFile(names: readonly string[]): Promise<string> {
  const path = join(storageOf('everysec').dir, 'users');
  const lines: string[] = [];
  for (const name of ['root', ...names]) {
    const { text } = await hashPassword(Buffer.from(PASSWORD));
    lines.push(`${name} ${name === 'root' ? '*=admin' : 'bench=write other=read'} ${text}`);
  }
  writeFileSync(path, lines.join('\n'));
  return path;
}
