import { SiderError } from '../../../protocol/errors.js';
import type { Access, Credentials, Login } from '../../access/access.js';
import { User } from '../../access/user.js';
import type { ClientInfo } from './client-info.js';

const LOST_ACCESS = new SiderError(
  'AUTH_FAILED',
  'a reload has taken away the access that this connection was using',
);

/**
 * After a reload, gives each connection its user's new roles. It closes those whose password no longer works, and those
 * that wait or subscribe where they no longer may. Returns how many it has closed.
 */
export async function recheckLogins(clients: readonly ClientInfo[], access: Access): Promise<number> {
  const apply = (client: ClientInfo, credentials: Credentials, login: Login): boolean => {
    // The client may have left, or logged in again, while its password was being checked.
    if (client.credentials !== credentials || !client.socket.writable) return true;
    if (login instanceof User && client.tryBecome(login, credentials)) return true;
    client.connection.end(LOST_ACCESS);
    return false;
  };
  const kept = clients.map(async (client) => {
    const { credentials } = client;
    if (credentials === undefined) return true;
    const login = access.recheck(credentials);
    return apply(client, credentials, login instanceof Promise ? await login : login);
  });
  return (await Promise.all(kept)).filter((isKept) => !isKept).length;
}
