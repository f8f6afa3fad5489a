import { SiderError } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/quote.js';
import { argForError, integerAt, optionAt, textAt, unknownSubcommand } from '../../../protocol/redis/args.js';
import { RedisError, redisError, syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import type { RespVersion } from '../../../protocol/redis/resp/encode.js';
import { REDIS, REDIS_VERSION } from '../../../protocol/redis/table.js';
import { type Item, MapItem } from '../../../protocol/wire/items.js';
import { badLabel } from '../../../protocol/wire/read-request.js';
import type { Request } from '../../../protocol/wire/request.js';
import { MAX_LABEL_BYTES } from '../../../protocol/wire/size-bounds.js';
import { type Credentials, type Login, MAX_PASSWORD_BYTES } from '../../access/access.js';
import { DEFAULT_USER, NO_USER } from '../../access/user.js';
import type { ClientInfo } from '../transport/client-info.js';
import type { ConnectionOptions } from '../transport/connection.js';

/** After this many the connection is closed, so that a guesser has to keep reconnecting. */
const MAX_WRONG_PASSWORDS = 5;

/** Clients need these fields to parse a line of CLIENT LIST. Sider does not track them. */
const PLACEHOLDER_FIELDS =
  'flags=N db=0 sub=0 psub=0 multi=-1 qbuf=0 qbuf-free=0 argv-mem=0 obl=0 oll=0 omem=0';

const WRONG_PASS = new RedisError(
  'AUTH_FAILED',
  'WRONGPASS invalid username-password pair or user is disabled.',
);
export const NO_AUTH = new RedisError('AUTH_REQUIRED', 'NOAUTH Authentication required.');

/** Runs HELLO, AUTH and CLIENT for one connection, and holds its authentication and RESP version. */
export class Handshake {
  /** The version as of the last command that was read. Replies to earlier commands may still use another. */
  version: RespVersion = 2;
  readonly #client: ClientInfo;
  readonly #options: ConnectionOptions;
  #wrongPasswords = 0;

  constructor(client: ClientInfo, options: ConnectionOptions) {
    this.#client = client;
    this.#options = options;
    this.reset();
  }

  get isAuthenticated(): boolean {
    return this.#client.credentials !== undefined;
  }

  get isLockedOut(): boolean {
    return this.#wrongPasswords >= MAX_WRONG_PASSWORDS;
  }

  reset(): void {
    const isOpen = !this.#options.access.needsPassword;
    this.version = 2;
    Object.assign(this.#client, {
      name: '',
      version: 'resp2',
      user: isOpen ? DEFAULT_USER : NO_USER,
      credentials: isOpen ? this.#credentials() : undefined,
    });
  }

  /** Returns what an AUTH or a HELLO logs in with, if anything. Throws if the command is malformed. */
  credentialsIn(args: Request): Credentials | undefined {
    if (args.command === REDIS.hello) return this.#parseHello(args).credentials;
    if (args.fieldCount > 3) throw syntaxError();
    if (args.has(2)) return this.#credentials(args.range(1), args.range(2));
    if (this.#options.access.needsPassword) return this.#credentials(undefined, args.range(1));
    throw redisError(
      'AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?',
    );
  }

  /** Throws if the login has failed. The connection then keeps its user. */
  accept(login: Login, credentials: Credentials): void {
    if (login instanceof SiderError) {
      this.#wrongPasswords++;
      throw login.code === 'AUTH_FAILED' ? WRONG_PASS : login;
    }
    if (!this.#client.tryBecome(login, credentials))
      throw new SiderError(
        'FORBIDDEN',
        `user ${quote(login.name)} may not read this connection's subscriptions; end them first`,
      );
  }

  hello(args: Request): Item {
    const { version, name } = this.#parseHello(args);
    if (!this.isAuthenticated)
      throw new RedisError(
        'AUTH_REQUIRED',
        'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time',
      );
    this.version = version;
    Object.assign(this.#client, { name, version: `resp${version}` });
    const fields = {
      server: 'redis',
      version: REDIS_VERSION,
      proto: version,
      id: this.#client.id,
      mode: 'standalone',
      role: 'master',
      modules: [],
    };
    return new MapItem(Object.entries(fields));
  }

  client(args: Request): Item {
    const subcommand = optionAt(args, 1);
    const arities: Partial<Record<string, number>> = {
      id: 2,
      getname: 2,
      info: 2,
      list: 2,
      setname: 3,
      setinfo: 4,
    };
    if (!Object.hasOwn(arities, subcommand))
      throw unknownSubcommand(args, 'ID, GETNAME, SETNAME, SETINFO, INFO and LIST');
    if (args.fieldCount !== arities[subcommand] && subcommand !== 'list')
      throw wrongArity(`client|${subcommand}`);
    if (subcommand === 'id') return this.#client.id;
    if (subcommand === 'getname') return this.#client.name || null;
    if (subcommand === 'setname') this.#client.name = nameAt(args, 2);
    if (subcommand !== 'info' && subcommand !== 'list') return true;
    const { clients } = this.#options;
    const lineOf = (client: ClientInfo): string => {
      const [age, idle] = clients.ageAndIdleMs(client).map((ms) => Math.floor(ms / 1000));
      return `id=${client.id} addr=${client.address} name=${client.name.replace(/[^!-~]/g, '_')} age=${age} idle=${idle} ${PLACEHOLDER_FIELDS} tot-mem=${client.memoryBytes} user=${client.user.name}\n`;
    };
    return (subcommand === 'list' ? clients.all : [this.#client]).map(lineOf).join('');
  }

  #parseHello(args: Request): { version: RespVersion; name: string; credentials: Credentials | undefined } {
    const version = args.has(1)
      ? integerAt(args, 1, 'Protocol version is not an integer or out of range')
      : this.version;
    if (version !== 2 && version !== 3)
      throw new RedisError('BAD_VERSION', 'NOPROTO unsupported protocol version');
    let { name } = this.#client;
    let credentials: Credentials | undefined;
    for (let slot = 2; slot < args.fieldCount; slot++) {
      const option = optionAt(args, slot);
      if (option === 'auth' && args.has(slot + 2))
        credentials = this.#credentials(args.range(++slot), args.range(++slot));
      else if (option === 'setname' && args.has(slot + 1)) name = nameAt(args, ++slot);
      else throw redisError(`Syntax error in HELLO option '${argForError(args, slot)}'`);
    }
    return { version, name, credentials };
  }

  /** What is too long to be right is cut short, and stays too long. */
  #credentials(user?: Buffer, password?: Buffer): Credentials {
    return {
      protocol: 'resp',
      host: this.#client.host,
      user: user?.toString('latin1', 0, MAX_LABEL_BYTES),
      password: password?.toString('latin1', 0, MAX_PASSWORD_BYTES + 1),
    };
  }
}

function nameAt(args: Request, slot: number): string {
  const name = textAt(args, slot);
  if (/[^!-~]/.test(name))
    throw redisError('Client names cannot contain spaces, newlines or special characters.');
  if (name.length > MAX_LABEL_BYTES) throw badLabel('a name', name.length);
  return name;
}
