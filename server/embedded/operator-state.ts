import type { OverrideChange } from '../commands/handler.js';
import { EventLog } from '../engine/event-log.js';
import { EventRecorder } from '../engine/event-recorder.js';
import { type NewEvent, packEvent } from '../engine/event.js';
import type { LeaseHolders } from '../engine/lease-holders.js';
import { Overrides } from '../engine/overrides.js';
import type { RecordWriter } from '../journal/record-writer.js';
import type { ReplayTarget } from '../journal/replayer.js';
import type { Log } from '../log.js';

/** What `OperatorState` needs from the engine. */
interface OperatorContext {
  /** Returns the journal's writer, unless there is none or it has failed. The next snapshot then stores the change. */
  records(): RecordWriter | undefined;
  wallNow(): number;
}

/** The events and the overrides. They are no entries of any scope, so they are kept and stored beside the keyspace. */
export class OperatorState {
  readonly events = new EventLog();
  readonly overrides: Overrides;
  readonly #context: OperatorContext;
  readonly #recorder: EventRecorder;

  constructor(context: OperatorContext, leaseHolders: LeaseHolders, log: Log) {
    this.#context = context;
    this.overrides = new Overrides((override) => leaseHolders.revokeOverridden(override));
    this.#recorder = new EventRecorder(log, (event) => this.#store(event));
  }

  recordEvent(event: NewEvent): void {
    this.#recorder.record(event);
  }

  changeOverrides({ removed, added }: OverrideChange): void {
    for (const override of removed) {
      this.overrides.remove(override);
      this.#context.records()?.lift(override);
    }
    if (added === undefined) return;
    this.overrides.add(added);
    this.#context.records()?.override(added);
  }

  /** Takes a backup's overrides, which are stored already. Its events join this server's, so a restore hides nothing. */
  restore({ eventLog, overrides }: ReplayTarget): void {
    for (const override of this.overrides.all) this.overrides.remove(override);
    for (const override of overrides.all) this.overrides.add(override);
    this.events.merge(eventLog);
    const records = this.#context.records();
    records?.clearEvents();
    for (const event of this.events.after(0)) records?.event(...event);
  }

  #store(event: NewEvent): void {
    const dateMs = this.#context.wallNow();
    const [id, packed] = [this.events.nextId(dateMs), packEvent(event, dateMs)];
    this.events.add(id, packed);
    this.#context.records()?.event(id, packed);
  }
}
