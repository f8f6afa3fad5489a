// The events that a server logs, and how the CLI and the dashboard put them into words.

/** The names that Sider's own tools give their connections. What they do counts as an operator's action. */
export const OPERATOR_CLIENTS = { cli: 'sider', dashboard: 'dashboard' } as const;

/** The most events in one reply to EVENTS. */
export const MAX_EVENTS_PER_REPLY = 1000;

/** How many failures each client reported, or how many were of each kind. The highest count comes first. */
export type Tally = readonly { readonly name: string; readonly count: number }[];

/** Why a breaker opened. `restored` means that a client brought the state back after the server had lost its data. */
export type TripRule =
  'failureRate' | 'consecutiveFailures' | 'slowCallRate' | 'quorum' | 'probe' | 'restored';

export interface TripDetails {
  readonly rule: TripRule;
  /** The value of the option that `rule` names, or 0. */
  readonly threshold: number;
  /** The counts in the breaker's window. */
  readonly calls: number;
  readonly failures: number;
  readonly slowCalls: number;
  readonly clients: Tally;
  readonly errors: Tally;
}

type NoDetails = Record<string, never>;

/** The details of each type of event. A later release may add types and details. */
export interface EventDetails {
  'breaker.open': TripDetails;
  'breaker.half-open': NoDetails;
  'breaker.closed': NoDetails;
  'breaker.options': {
    readonly changed: Readonly<Record<string, { readonly from: number; readonly to: number }>>;
  };
  'breaker.hold': { readonly state: 'open' | 'closed' };
  'breaker.release': NoDetails;
  'limit.block': { readonly forMs: number };
  'limit.reset': NoDetails;
  /** `forMs` is absent if the override lasts until it is lifted. */
  'limit.override': { readonly quota: string; readonly forMs?: number };
  'limit.lift': { readonly quota: string };
  /** `entry` is the entry's type, unless it was a value, queue, hash or stream, or absent. */
  clear: { readonly entry?: string };
  'clear.scope': NoDetails;
  'clear.all': NoDetails;
  'lock.lost': { readonly holder: string; readonly heldMs?: number; readonly wasRevoked: boolean };
  'job.dead': {
    readonly id: string;
    readonly attempts: number;
    readonly cause: 'attempts' | 'unrecoverable' | 'lease';
    readonly error?: string;
  };
  /** `server` is the host and the process id of the server or node that has reloaded. */
  reload: { readonly server: string; readonly users: number; readonly droppedClients: number };
  'reload.failed': { readonly server: string; readonly error: string };
  restore: { readonly entries: number };
}

export type EventType = keyof EventDetails;

/** A type of event, with the details that belong to it. */
export type TypedEvent = {
  [Type in EventType]: { readonly type: Type; readonly details: EventDetails[Type] };
}[EventType];

const SHOWN_NAMES = 3;

function listOf(tally: Tally): string {
  const shown = tally.slice(0, SHOWN_NAMES).map(({ name, count }) => `${name} (${count})`);
  return [...shown, ...(tally.length > SHOWN_NAMES ? ['and more'] : [])].join(', ');
}

function describeRule({ rule, threshold, calls, failures, slowCalls }: TripDetails): string {
  switch (rule) {
    case 'failureRate':
      return `${failures} of ${calls} calls failed, which reached the failureRate of ${threshold}%`;
    case 'consecutiveFailures':
      return `${threshold} calls in a row failed, which reached consecutiveFailures`;
    case 'slowCallRate':
      return `${slowCalls} of ${calls} calls were slow, which reached the slowCallRate of ${threshold}%`;
    case 'quorum':
      return `${threshold} clients had each opened it for themselves, which reached the quorum`;
    case 'probe':
      return 'a probe failed';
    default:
      return 'a client restored it after the server had lost its data';
  }
}

export function describeTrip(details: TripDetails): string {
  const { errors, clients } = details;
  const parts = [
    errors.length > 0 && `errors: ${listOf(errors)}`,
    clients.length > 0 && `from: ${listOf(clients)}`,
  ];
  return [describeRule(details), ...parts.filter(Boolean)].join('; ');
}

const DEATHS = {
  attempts: 'had no attempt left',
  unrecoverable: 'cannot be retried',
  lease: 'lost its last lease',
};

/** Says what happened to the event's entry, without naming the entry or whoever acted. */
export function describeEvent({ type, details }: TypedEvent, duration: (ms: number) => string): string {
  switch (type) {
    case 'breaker.open':
      return `opened: ${describeTrip(details)}`;
    case 'breaker.half-open':
      return 'half-open: probes may start';
    case 'breaker.closed':
      return 'closed';
    case 'breaker.options': {
      const changes = Object.entries(details.changed).map(
        ([name, { from, to }]) => `${name} from ${from} to ${to}`,
      );
      return `options changed: ${changes.join(', ')}`;
    }
    case 'breaker.hold':
      return `held ${details.state}`;
    case 'breaker.release':
      return 'released';
    case 'limit.block':
      return `blocked for ${duration(details.forMs)}`;
    case 'limit.reset':
      return 'reset';
    case 'limit.override':
      return `overridden with ${details.quota} ${details.forMs === undefined ? 'until lifted' : `for ${duration(details.forMs)}`}`;
    case 'limit.lift':
      return `override of ${details.quota} lifted`;
    case 'clear':
      return details.entry === 'lock' ? 'lock revoked' : `${details.entry ?? 'entry'} cleared`;
    case 'clear.scope':
      return 'scope cleared';
    case 'clear.all':
      return 'every scope cleared';
    case 'lock.lost': {
      const after = details.heldMs === undefined ? '' : ` after ${duration(details.heldMs)}`;
      return `${details.holder || 'its holder'} lost the lock${after}: the ${details.wasRevoked ? 'revoked ' : ''}lease expired`;
    }
    case 'job.dead':
      return `job ${details.id} died at attempt ${details.attempts}: it ${DEATHS[details.cause]}${details.error === undefined ? '' : `; error: ${details.error}`}`;
    case 'reload':
      return `settings reloaded on ${details.server}; users: ${details.users}, clients dropped: ${details.droppedClients}`;
    case 'reload.failed':
      return `reload failed on ${details.server}, and the old settings stay: ${details.error}`;
    case 'restore':
      return `backup restored; entries: ${details.entries}`;
    default:
      return JSON.stringify(details);
  }
}
