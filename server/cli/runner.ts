import { once } from 'node:events';
import { createClient, type SiderClient } from '../../clients/typescript/src/index.js';
import { urlsIn } from '../../clients/typescript/src/transport/endpoint.js';
import { isRefusedByServer } from '../../clients/typescript/src/transport/pipeline.js';
import { CLIENTS, LIMIT_PEEK, LIMIT_TAKE, SNAPSHOT, SUBSCRIBE } from '../../protocol/commands/index.js';
import { messageOf, SiderError } from '../../protocol/errors.js';
import { addressFrom, describeAddress } from '../../protocol/wire/request.js';
import { asSiderError, EXIT, exitCodeOf } from './exit-codes.js';
import { isListing, parseInvocation } from './invocation.js';
import { printNames } from './keys.js';
import type { Printer } from './printer.js';
import type { Target } from './target.js';

/** Unless the user gives a wait, `snapshot` waits this long for the snapshot to finish. */
const SNAPSHOT_WAIT_MS = 3_600_000;

function hintFor({ code = '' }: NodeJS.ErrnoException): string {
  if (code.includes('ALERT'))
    return 'the server may want a client certificate: give --tls-cert and --tls-key';
  if (/CERT|VERIFY/.test(code))
    return "if the server's certificate is from your own authority, name that with --tls-ca";
  return 'start a server with "sider serve", or name another with --url';
}

/** Runs the user's commands against a server, and prints their results and errors. */
export class Runner {
  readonly printer: Printer;
  readonly #target: Target;
  #client: SiderClient | undefined = undefined;

  constructor(target: Target, printer: Printer) {
    this.#target = target;
    this.printer = printer;
  }

  /** Returns the exit code. `line` is the line number to show in an error. */
  async run(words: readonly Buffer[], line?: number): Promise<number> {
    try {
      const { command, args } = parseInvocation(words);
      if (command === SNAPSHOT) args[0] ??= SNAPSHOT_WAIT_MS;
      const client = await this.connect(command === CLIENTS);
      if (command === SUBSCRIBE) return await this.#subscribe(client, args as [Buffer, Buffer]);
      if (isListing(command)) return await printNames(command, args, client, this.printer);
      const reply = await client.send(command.name, ...args);
      if (reply === null && command.name.startsWith('breaker ')) {
        this.printer.note(
          `there is no breaker ${describeAddress(addressFrom(...(args as [Buffer, Buffer])))}`,
        );
      }
      this.printer.result(command, reply);
      const isOverLimit = (command === LIMIT_TAKE || command === LIMIT_PEEK) && (reply as number[])[0] === 0;
      return reply === null || isOverLimit ? EXIT.nil : EXIT.done;
    } catch (error) {
      return this.reportError(error, line);
    }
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
        if (attempt < urlsIn(url).length || hasConnected) return;
        const hint = hintFor(cause);
        reject(
          isRefusedByServer(cause)
            ? cause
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
