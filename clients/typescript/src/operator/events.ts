import { EVENTS } from '../../../../protocol/commands/index.js';
import { type Duration, durationMs, MAX_DURATION_MS } from '../../../../protocol/duration.js';
import type { SiderError } from '../../../../protocol/errors.js';
import { MAX_EVENTS_PER_REPLY, type TypedEvent } from '../../../../protocol/events.js';
import { checkBoolean, checkOptions } from '../../../../protocol/options.js';
import { readReply, type Reply } from '../../../../protocol/wire/replies.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { isUnavailableError } from '../transport/server-health.js';
import { checkSignal, onAbort, untilAborted } from '../transport/signal.js';
import { Sleeper } from '../transport/sleeper.js';

const POLL_MS = 250;

export interface EventsOptions {
  /** Leaves out the events that are older than this, such as `1h`. Default: every event that the server still has. */
  since?: Duration | undefined;
  /** If true, it goes on to yield new events, across reconnections, until the signal aborts or the client closes. */
  follow?: boolean | undefined;
  /** Ends the listing, with no error. */
  signal?: AbortSignal | undefined;
}

/** Something that has happened on the server. Its `type` says which `details` it has. */
export type SiderEvent = TypedEvent & {
  /** A later event has a higher id. */
  readonly id: number;
  readonly at: Date;
  /** These two are null if the event is about a whole scope, or the whole server. */
  readonly scope: string | null;
  readonly key: string | null;
  /** Who has acted, with which client and from where. They are null if nobody has, as when a breaker opens. */
  readonly user: string | null;
  readonly client: string | null;
  readonly address: string | null;
  readonly reason: string | null;
};

function eventOf([id, atMs, ...texts]: Reply[]): SiderEvent {
  const [type, scope, key, user, client, address, reason, details] = texts.map(
    (text) => (text as Buffer | null)?.toString() ?? null,
  );
  const parsed = JSON.parse(details!) as unknown;
  return {
    id,
    at: new Date(atMs as number),
    type,
    scope,
    key,
    user,
    client,
    address,
    reason,
    details: parsed,
  } as SiderEvent;
}

/** Yields the events of one scope, or of all that the user may read, oldest first. */
export async function* readEvents(
  connection: ConnectionManager,
  scope: Buffer | undefined,
  options: EventsOptions = {},
): AsyncGenerator<SiderEvent, void> {
  checkOptions(options, ['since', 'follow', 'signal']);
  const { since, follow = false, signal } = options;
  checkBoolean('follow', follow);
  checkSignal(signal);
  const { clock } = connection.settings;
  const fromMs = since === undefined ? undefined : clock.now() - durationMs('since', since);
  const sleeper = new Sleeper(clock);
  const isOver = (): boolean => signal?.aborted === true || (follow && connection.status === 'closed');
  // With 0, the server would give the latest events instead of the first.
  for (let after = 1; !isOver();) {
    const sinceMs = fromMs === undefined ? 0 : Math.min(Math.max(clock.now() - fromMs, 1), MAX_DURATION_MS);
    const call = connection.pipeline.call(EVENTS, [after, sinceMs, MAX_EVENTS_PER_REPLY, scope], readReply);
    const rows = await (signal === undefined ? call : untilAborted(signal, call)).catch((error: unknown) => {
      if (isOver() || (follow && isUnavailableError(error as SiderError))) return [];
      throw error;
    });
    for (const event of (rows as Reply[][]).map(eventOf)) {
      if (signal?.aborted) return;
      after = event.id;
      yield event;
    }
    if ((rows as Reply[]).length > 0) continue;
    if (!follow || isOver()) return;
    const stopListening = onAbort(signal, sleeper.wake);
    await sleeper.sleep(POLL_MS);
    stopListening();
  }
}
