// Declares the subcommands that are more than one request to the server, and the flags of every command.
import type { Options } from 'yargs';
import { DEFAULT_URL } from '../../clients/typescript/src/transport/endpoint.js';
import { type Setting, SETTING_NAMES, SETTINGS } from '../config/settings.js';
import { flagOf, NEGATED_FLAGS } from './flags.js';
import { DEFAULT_TIMEOUT } from './target.js';

export const LOCK_USAGE = 'lock <scope> <key> -- <command>';

export const USER_USAGE = 'user <add|list|remove> [name]';

export type FlagTable = Record<string, Options>;

const text = (describe: string, defaultDescription?: string): Options => ({
  type: 'string',
  describe,
  defaultDescription,
});
const toggle = (describe: string): Options => ({ type: 'boolean', describe });

const COMMON_FLAGS: FlagTable = {
  help: { ...toggle('Show help'), alias: 'h' },
  version: toggle('Show the version'),
};

const CONNECTION_FLAGS: FlagTable = {
  url: text('Server to talk to, also SIDER_URL', DEFAULT_URL),
  timeout: text('How long to wait for a reply', DEFAULT_TIMEOUT),
  json: toggle('Print each result or error as a line of JSON'),
  yes: toggle('In a terminal, go ahead without asking'),
  hashed: toggle("A limit's key is one that the middleware hashes, so never store it in clear"),
  user: text('The user to log in as, also SIDER_USER'),
  password: text('The password; SIDER_PASSWORD keeps it out of the process list'),
  'password-file': text('A file that holds it'),
  'tls-ca': text('For siders://, trust this PEM authority'),
  'tls-cert': text('For siders://, show this PEM certificate'),
  'tls-key': text('Its private key'),
  ...COMMON_FLAGS,
};

export const CLIENT_FLAGS: FlagTable = {
  reason: text('Why you hold, release, block, reset, override or clear; the event log keeps it'),
  for: text('How long an override lasts', 'until it is lifted'),
  remove: toggle('Lift an override'),
  since: text('Leave out the events that are older than this'),
  follow: toggle('Go on printing new events until interrupted'),
  ...CONNECTION_FLAGS,
};

function settingFlag({ summary, defaultValue, shown, kind }: Setting<unknown>): Options {
  return kind === 'switch' ? toggle(summary) : text(summary, shown ?? String(defaultValue));
}

const CONFIG_FLAG = text("A JSON file of the server's flags");

export interface Subcommand {
  readonly usage: string;
  readonly summary: string;
  /** The number of arguments that follow its name, if that is fixed. */
  readonly argCount?: number;
  readonly flags: FlagTable;
  readonly notes?: string;
}

export const SUBCOMMANDS: Record<string, Subcommand> = {
  serve: {
    usage: 'serve',
    summary: 'Run a server',
    argCount: 0,
    flags: {
      ...Object.fromEntries(SETTING_NAMES.map((name) => [flagOf(name), settingFlag(SETTINGS[name])])),
      ...Object.fromEntries(NEGATED_FLAGS.map((flag) => [flag, { type: 'boolean', hidden: true }])),
      config: CONFIG_FLAG,
      ...COMMON_FLAGS,
    },
    notes:
      'Each flag can also be a variable: --log-level is SIDER_LOG_LEVEL. The flag wins, and then the variable. SIGHUP reloads the users, the passwords, the certificates and the log level.',
  },
  lock: {
    usage: LOCK_USAGE,
    summary: 'Run a command under a lock',
    flags: {
      lease: text('How long the lock outlasts this process if it dies', '10s'),
      wait: text('How long to wait in line', 'not at all'),
      permits: text('How many may hold the lock at once', '1'),
      ...CONNECTION_FLAGS,
    },
    notes:
      'The command gets the fencing token as SIDER_LOCK_TOKEN. Exit codes: its own, 75 if the lock is held, 76 if it was lost. To see who holds a lock, use lock list [scope] or lock show <scope> <key>.',
  },
  batch: {
    usage: 'batch',
    summary: 'Run the lines that are piped in as one atomic batch',
    argCount: 0,
    flags: CONNECTION_FLAGS,
  },
  backup: {
    usage: 'backup <file>',
    summary: "Copy a running server's data to a file",
    argCount: 1,
    flags: CONNECTION_FLAGS,
  },
  restore: {
    usage: 'restore <file>',
    summary: 'Load a backup into a running server, or a directory',
    argCount: 1,
    flags: {
      replace: toggle('Go ahead though there is data, which the backup replaces'),
      dir: text('Restore into this data directory, whose server is stopped'),
      ...CONNECTION_FLAGS,
    },
  },
  user: {
    usage: USER_USAGE,
    summary: 'Edit or list the users in a file; a running server reads it again on SIGHUP',
    flags: {
      users: text('The file of users, also SIDER_USERS'),
      scope: text("The scope to give a role in, or to remove one from; '*' is every scope"),
      role: text('read, write or admin'),
      'password-file': text("A file that holds the user's password, which replaces the old one"),
      'keep-password': toggle('The old password works too, until the next add with a password'),
      json: CONNECTION_FLAGS.json!,
      ...COMMON_FLAGS,
    },
    notes: 'Run add again to give a user a role in another scope.',
  },
  health: {
    usage: 'health',
    summary: 'Exit 0 if the server on this machine is ready',
    argCount: 0,
    flags: {
      host: settingFlag(SETTINGS.host),
      port: settingFlag(SETTINGS.port),
      'http-port': settingFlag(SETTINGS.httpPort),
      config: CONFIG_FLAG,
      ...COMMON_FLAGS,
    },
  },
  check: {
    usage: 'check',
    summary: 'Verify a data directory whose server is stopped',
    argCount: 0,
    flags: {
      dir: settingFlag(SETTINGS.dir),
      repair: toggle('Drop what is damaged, keeping a copy of the original'),
      config: CONFIG_FLAG,
      ...COMMON_FLAGS,
    },
  },
};

export const ALL_FLAGS = Object.assign(
  { ...CLIENT_FLAGS },
  ...Object.values(SUBCOMMANDS).map(({ flags }) => flags),
) as FlagTable;

export function subcommandNamed(name: string | undefined): Subcommand | undefined {
  return name !== undefined && Object.hasOwn(SUBCOMMANDS, name) ? SUBCOMMANDS[name] : undefined;
}
