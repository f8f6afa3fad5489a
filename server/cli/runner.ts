import { once } from 'node:events';
import { createClient, type SiderClient } from '../../clients/typescript/src/index.js';
import { urlsIn } from '../../clients/typescript/src/transport/endpoint.js';
import { isRefusedByServer } from '../../clients/typescript/src/transport/pipeline.js';
import {
  BREAKER_LIST,
  CLIENTS,
  LIMIT_PEEK,
  LIMIT_TAKE,
  SNAPSHOT,
  SUBSCRIBE,
} from '../../protocol/commands/index.js';
import { messageOf, SiderError } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import type { Reply } from '../../protocol/wire/replies.js';
import { printBreakersWithReasons } from './breaker-list.js';
import { helpOn } from './command-help.js';
import type { CommandOptions } from './command-options.js';
import type { Confirm } from './confirm.js';
import { printEvents } from './events.js';
import { asSiderError, EXIT, exitCodeOf } from './exit-codes.js';
import { resolveKey } from './hashed-keys.js';
import { hasRedisArity, type Invocation, isListing, parseInvocation, parseLine } from './invocation.js';
import { isQueueCommand, runQueueCommand } from './jobs.js';
import { printNames } from './keys.js';
import { printLimits } from './limit-list.js';
import { LIST_EVENTS, LIST_LIMITS } from './own-commands.js';
import type { Printer } from './printer.js';
import { absentEntryNote, confirmRemoval, nothingFoundNote, unusedBreakerNote } from './removals.js';
import type { Target } from './target.js';

/** Unless the user gives a wait, `snapshot` waits this long for the snapshot to finish. */
const SNAPSHOT_WAIT_MS = 3_600_000;

function hintFor({ code = '', message }: NodeJS.ErrnoException): string {
  if (message.includes('did not answer'))
    return 'check that the server runs, and that this is not its Redis port';
  if (code.includes('ALERT'))
    return 'the server may want a client certificate: give --tls-cert and --tls-key';
  if (/CERT|VERIFY/.test(code))
    return "if the server's certificate is from your own authority, name that with --tls-ca";
  return 'start a server with "sider serve", or name another with --url';
}

export interface RunnerOptions {
  readonly confirm: Confirm;
  /** Whether `--hashed` was given. */
  readonly isHashed: boolean;
}

/** Runs the user's commands against a server, and prints their results and errors. */
export class Runner {
  readonly printer: Printer;
  readonly isHashed: boolean;
  confirm: Confirm;
  readonly #target: Target;
  #client: SiderClient | undefined = undefined;

  constructor(target: Target, printer: Printer, { confirm, isHashed }: RunnerOptions) {
    this.confirm = confirm;
    this.isHashed = isHashed;
    this.#target = target;
    this.printer = printer;
  }

  /** Returns the exit code. `line` is the line number to show in an error. Without `given`, the words may end in flags. */
  async run(words: readonly Buffer[], line?: number, given?: CommandOptions): Promise<number> {
    let invocation: Invocation | undefined;
    try {
      const [parsed, options] =
        given === undefined ? parseLine(words) : [parseInvocation(words, given), given];
      const { command, args } = (invocation = parsed);
      if (command === SNAPSHOT) args[0] ??= SNAPSHOT_WAIT_MS;
      const client = await this.connect(command === CLIENTS);
      if (command === SUBSCRIBE) return await this.#subscribe(client, args as [Buffer, Buffer]);
      if (isListing(command)) return await printNames(command, args, client, this.printer);
      if (isQueueCommand(command))
        return await runQueueCommand(invocation, client, this.printer, this.confirm);
      if (command === LIST_EVENTS)
        return await printEvents(args[0] as Buffer | undefined, options, client, this.printer);
      if (command === LIST_LIMITS) return await printLimits(args as Buffer[], client, this.printer);
      if (command === BREAKER_LIST && (await printBreakersWithReasons(args, client, this.printer)))
        return EXIT.done;
      const reply = await this.#send(invocation, client, options.hashed ?? this.isHashed);
      const nothingFound = nothingFoundNote(invocation, reply);
      this.printer.note(nothingFound ?? unusedBreakerNote(invocation, reply));
      this.printer.result(command, reply);
      const isOverLimit = [LIMIT_TAKE, LIMIT_PEEK].includes(command) && (reply as number[])[0] === 0;
      return reply === null || isOverLimit || nothingFound !== undefined ? EXIT.nil : EXIT.done;
    } catch (error) {
      const exitCode = this.reportError(error, line);
      if (exitCode === EXIT.usage && invocation !== undefined && !hasRedisArity(invocation))
        this.printer.note(`usage: ${helpOn([invocation.command.name])[0]!.usage}`);
      return exitCode;
    }
  }

  /**
   * Repeats a command for the other forms of its key. A refusal is only noted, because the user's own command has
   * succeeded.
   */
  async sendToOtherForms(others: readonly Invocation[], client: SiderClient): Promise<void> {
    for (const { command, args } of others) {
      await client.send(command.name, ...args).catch((error: unknown) => {
        if (exitCodeOf(asSiderError(error)) !== EXIT.refused) throw error;
        this.noteUnchangedForm(error);
      });
    }
  }

  noteUnchangedForm(refusal: unknown): void {
    this.printer.note(`the key's hashed form is unchanged: ${printable(messageOf(refusal))}`);
  }

  /** Prints the error, and returns its exit code. */
  reportError(error: unknown, line?: number): number {
    const shown =
      asSiderError(error).code === 'CLOSED'
        ? new SiderError('CANCELLED', 'interrupted')
        : asSiderError(error);
    this.printer.error(shown, line);
    return exitCodeOf(shown);
  }

  /** Tries each URL only once, because a user wants to know at once that the server is unavailable. */
  async connect(isOperator = false): Promise<SiderClient> {
    if (this.#client?.status === 'connected') return this.#client;
    void this.close();
    const { url, options } = this.#target;
    const client = (this.#client = createClient(url, { ...options, isOperator }));
    return new Promise((resolve, reject) => {
      let hasConnected = false;
      client.once('connect', () => {
        hasConnected = true;
        resolve(client);
      });
      client.once('close', () => reject(new SiderError('CLOSED', 'the client is closed')));
      client.on('reconnecting', ({ cause, attempt }) => {
        // An older server refuses a HELLO that names a user, and the client's next one names none.
        const tries = urlsIn(url).length * ((cause as SiderError).code === 'BAD_ARGUMENT' ? 2 : 1);
        if (attempt < tries || hasConnected) return;
        const hint = hintFor(cause);
        reject(
          isRefusedByServer(cause)
            ? this.#explained(cause as SiderError)
            : new SiderError('NOT_SENT', `cannot reach ${url}: ${messageOf(cause)}; ${hint}`),
        );
        void client.close();
      });
    });
  }

  /** Ends a waiting command without losing a value that is on its way. A later `run` connects again. */
  async close(): Promise<void> {
    await this.#client?.close();
  }

  async #send(invocation: Invocation, client: SiderClient, isHashed: boolean): Promise<Reply> {
    const emptyNote = await confirmRemoval(invocation, client, this.#target.url, this.confirm);
    const { main, others, isAbsent, note } = await resolveKey(invocation, client, { isHashed });
    const reply = await client.send(main.command.name, ...main.args);
    await this.sendToOtherForms(others, client);
    this.printer.note(isAbsent ? absentEntryNote(main) : (emptyNote ?? note));
    return reply;
  }

  #explained(refusal: SiderError): SiderError {
    const { passwordNote } = this.#target;
    if (passwordNote === undefined || !refusal.code.startsWith('AUTH_')) return refusal;
    return new SiderError(refusal.code, `${refusal.message}; ${passwordNote}`);
  }

  /** Prints a channel's messages, across reconnections, until the runner is closed. */
  async #subscribe(client: SiderClient, [scope, channel]: [Buffer, Buffer]): Promise<number> {
    const closed = once(client, 'close');
    await client.scope(scope).subscribeBuffer(channel, (message) => this.printer.result(SUBSCRIBE, message));
    this.printer.note('subscribed; Ctrl-C stops');
    client.on('disconnect', () =>
      this.printer.note('the server is lost; messages are missed until it is back'),
    );
    await closed;
    return EXIT.interrupted;
  }
}
