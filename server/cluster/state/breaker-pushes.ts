import { type BreakerView, viewItems } from '../../../protocol/rules/breaker/view.js';
import type { Address } from '../../../protocol/wire/request.js';
import type { Subscribers } from '../../engine/subscribers.js';

/** The parts of a view that clients act on. A change in the others is not worth a push. */
function fingerprintOf({
  epoch,
  freePermits,
  reportRequestMs,
  recall,
  isRecalling,
  policy,
}: BreakerView): string {
  return [epoch, freePermits > 0, reportRequestMs > 0, recall, isRecalling, ...Object.values(policy)].join();
}

/** Pushes a breaker's view to this node's clients when it has changed, whichever node changed it. */
export class BreakerPushes {
  readonly #clients: Subscribers<number>;
  /** By key, the breakers that this node's clients use, each as it was last seen. */
  readonly #lastSeen = new Map<string, { address: Address; fingerprint: string | undefined }>();

  constructor(clients: Subscribers<number>) {
    this.#clients = clients;
  }

  /** An undefined view says that there is no breaker at the address. */
  pushIfChanged(key: string, address: Address, view: BreakerView | undefined): void {
    const topic = this.#clients.size === 0 ? undefined : this.#clients.at(address);
    if (topic === undefined) return;
    const last = this.#lastSeen.get(key);
    const fingerprint = view && fingerprintOf(view);
    this.#lastSeen.set(key, { address: topic.address, fingerprint });
    if (last !== undefined && last.fingerprint !== fingerprint)
      topic.push('breaker', view === undefined ? null : viewItems(view));
  }

  keys(): Iterable<string> {
    return this.#lastSeen.keys();
  }

  /** Returns undefined if the breaker has no client here. */
  addressOf(key: string): Address | undefined {
    return this.#lastSeen.get(key)?.address;
  }

  /** Call it when a client has left the breaker. */
  forgetIfUnused(key: string): void {
    const address = this.addressOf(key);
    if (address !== undefined && this.#clients.at(address) === undefined) this.#lastSeen.delete(key);
  }
}
