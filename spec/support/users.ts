import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { hashPassword } from '../../server/access/password-hash.js';
import { tempDir } from './disk.js';
import { clientOf, sandbox } from './sandbox.js';

const QUICK_COST = 4;

export const passwordOf = (name) => `${name}-secret`;

/** `users` maps each name to its roles, or to a list of its roles and passwords. Each hash gets a new salt. */
export async function writeUsers(path, users, cost = QUICK_COST) {
  const lines = Object.entries(users).map(async ([name, given]) => {
    const [roles, ...passwords] = typeof given === 'string' ? [given, passwordOf(name)] : given;
    const hashes = await Promise.all(passwords.map((password) => hashPassword(Buffer.from(password), cost)));
    return [name, roles, ...hashes.map(({ text }) => text)].join(' ');
  });
  writeFileSync(path, (await Promise.all(lines)).join('\n'));
}

/** Starts a sandbox with these users and `root`, as whom its own client logs in. */
export async function withUsers(users, options = {}) {
  const path = join(tempDir(), 'users');
  const rewrite = (next) => writeUsers(path, { root: '*=admin', ...next });
  await rewrite(users);
  const box = await sandbox({ users: path, ...options }, { user: 'root', password: passwordOf('root') });
  const as = (user, more = {}) =>
    clientOf(box.server.url, { user, password: passwordOf(user), name: `${user}-app`, ...more });
  const respAs = async (user) => {
    const resp = await box.resp();
    await resp.ask(['auth', user, passwordOf(user)]);
    return resp;
  };
  const fetchAs = (user, route, body = undefined) =>
    fetch(box.server.httpUrl + route, {
      headers: {
        authorization: `Basic ${btoa(`${user}:${passwordOf(user)}`)}`,
        'content-type': 'application/json',
      },
      ...(body && { method: 'POST', body: JSON.stringify(body) }),
    });
  return { ...box, path, rewrite, as, respAs, fetchAs };
}
