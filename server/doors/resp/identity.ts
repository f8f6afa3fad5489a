// HELLO, AUTH and CLIENT: who is on a connection.
import { argForError, integerAt, optionAt, textAt, unknownSubcommand } from '../../../protocol/redis/args.js';
import { RedisError, redisError, syntaxError, wrongArity } from '../../../protocol/redis/errors.js';
import type { RespVersion } from '../../../protocol/redis/resp/encode.js';
import { REDIS_VERSION } from '../../../protocol/redis/table.js';
import { type Item, MapItem } from '../../../protocol/wire/items.js';
import { badLabel } from '../../../protocol/wire/read-request.js';
import type { Request } from '../../../protocol/wire/request.js';
import { MAX_LABEL_BYTES } from '../../../protocol/wire/size-bounds.js';
import type { ConnectionOptions } from '../connection.js';
import type { Peer } from '../peer.js';

/** Then the connection is closed, so that guessing costs a new one each time. */
const MAX_WRONG_PASSWORDS = 5;

/** Clients need these to read a line of CLIENT LIST. Sider does not keep them. */
const UNKEPT_FIELDS = 'flags=N db=0 sub=0 psub=0 multi=-1 qbuf=0 qbuf-free=0 argv-mem=0 obl=0 oll=0 omem=0';

const WRONG_PASS = new RedisError(
  'AUTH_FAILED',
  'WRONGPASS invalid username-password pair or user is disabled.',
);
export const NO_AUTH = new RedisError('AUTH_REQUIRED', 'NOAUTH Authentication required.');

export class Identity {
  isAuthenticated: boolean;
  /** As of the last command that was read. */
  version: RespVersion = 2;
  readonly #peer: Peer;
  readonly #options: ConnectionOptions;
  #wrongPasswords = 0;

  constructor(peer: Peer, options: ConnectionOptions) {
    this.#peer = peer;
    this.#options = options;
    this.isAuthenticated = !options.access.needsPassword;
    peer.version = 'resp2';
  }

  get isLockedOut(): boolean {
    return this.#wrongPasswords >= MAX_WRONG_PASSWORDS;
  }

  reset(): void {
    this.isAuthenticated = !this.#options.access.needsPassword;
    this.version = 2;
    Object.assign(this.#peer, { name: '', version: 'resp2' });
  }

  auth(words: Request): Item {
    if (words.fieldCount > 3) throw syntaxError();
    if (!words.has(2) && !this.#options.access.needsPassword) {
      throw redisError(
        'AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?',
      );
    }
    this.#check(words.has(2) ? textAt(words, 1) : 'default', words.range(words.fieldCount - 1));
    return true;
  }

  hello(words: Request): Item {
    const version = words.has(1)
      ? integerAt(words, 1, 'Protocol version is not an integer or out of range')
      : this.version;
    if (version !== 2 && version !== 3)
      throw new RedisError('BAD_VERSION', 'NOPROTO unsupported protocol version');
    let { name } = this.#peer;
    for (let slot = 2; slot < words.fieldCount; slot++) {
      const option = optionAt(words, slot);
      if (option === 'auth' && words.has(slot + 2)) this.#check(textAt(words, ++slot), words.range(++slot));
      else if (option === 'setname' && words.has(slot + 1)) name = nameAt(words, ++slot);
      else throw redisError(`Syntax error in HELLO option '${argForError(words, slot)}'`);
    }
    if (!this.isAuthenticated)
      throw new RedisError(
        'AUTH_REQUIRED',
        'NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the same time',
      );
    this.version = version;
    Object.assign(this.#peer, { name, version: `resp${version}` });
    const facts = {
      server: 'redis',
      version: REDIS_VERSION,
      proto: version,
      id: this.#peer.id,
      mode: 'standalone',
      role: 'master',
      modules: [],
    };
    return new MapItem(Object.entries(facts));
  }

  client(words: Request): Item {
    const verb = optionAt(words, 1);
    const counts: Partial<Record<string, number>> = {
      id: 2,
      getname: 2,
      info: 2,
      list: 2,
      setname: 3,
      setinfo: 4,
    };
    if (!Object.hasOwn(counts, verb))
      throw unknownSubcommand(words, 'ID, GETNAME, SETNAME, SETINFO, INFO and LIST');
    if (words.fieldCount !== counts[verb] && verb !== 'list') throw wrongArity(`client|${verb}`);
    if (verb === 'id') return this.#peer.id;
    if (verb === 'getname') return this.#peer.name || null;
    if (verb === 'setname') this.#peer.name = nameAt(words, 2);
    if (verb !== 'info' && verb !== 'list') return true;
    const { clients } = this.#options;
    const lineOf = (peer: Peer): string => {
      const [age, idle] = clients.timesOf(peer).map((ms) => Math.floor(ms / 1000));
      return `id=${peer.id} addr=${peer.address} name=${peer.name.replace(/[^!-~]/g, '_')} age=${age} idle=${idle} ${UNKEPT_FIELDS} tot-mem=${peer.bytes}\n`;
    };
    return (verb === 'list' ? clients.peers : [this.#peer]).map(lineOf).join('');
  }

  #check(user: string, password: Buffer): void {
    if (!this.#options.access.isRight(password) || user !== 'default') {
      this.#wrongPasswords++;
      throw WRONG_PASS;
    }
    this.isAuthenticated = true;
  }
}

function nameAt(words: Request, slot: number): string {
  const name = textAt(words, slot);
  if (/[^!-~]/.test(name))
    throw redisError('Client names cannot contain spaces, newlines or special characters.');
  if (name.length > MAX_LABEL_BYTES) throw badLabel('a name', name.length);
  return name;
}
