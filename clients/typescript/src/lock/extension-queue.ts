/** It bounds the replies that can arrive in one turn of the event loop, and what other calls can queue behind. */
export const MAX_EXTENSIONS = 1024;

interface Waiting {
  readonly start: () => void;
  next: Waiting | undefined;
}

/** Keeps at most `MAX_EXTENSIONS` extensions unanswered. The rest wait in order, at most one for each lock. */
export class ExtensionQueue {
  #running = 0;
  #first: Waiting | undefined = undefined;
  #last: Waiting | undefined = undefined;

  async run(extend: () => Promise<void>): Promise<void> {
    if (this.#running < MAX_EXTENSIONS) this.#running++;
    else await new Promise<void>((start) => this.#append({ start, next: undefined }));
    try {
      await extend();
    } finally {
      this.#startNext();
    }
  }

  #append(waiting: Waiting): void {
    if (this.#first === undefined) this.#first = waiting;
    else this.#last!.next = waiting;
    this.#last = waiting;
  }

  #startNext(): void {
    const first = this.#first;
    this.#first = first?.next;
    if (first === undefined) this.#running--;
    else first.start();
  }
}
