import type { Command } from '../../../../protocol/commands/declaration.js';
import { BATCH } from '../../../../protocol/commands/index.js';
import { badArgument, type SiderError } from '../../../../protocol/errors.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { ERROR } from '../../../../protocol/wire/frame.js';
import { readError } from '../../../../protocol/wire/replies.js';
import { writeRequest } from '../../../../protocol/wire/write-request.js';
import type { Decoder } from '../transport/call.js';
import type { CommandSender } from '../transport/command-sender.js';
import { readListHeader } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';

/**
 * A function that makes calls on `batch` without awaiting them, and returns an array of the calls whose
 * results it wants.
 */
export type BatchBuilder<Target, Calls> = (batch: Target) => Calls;

export type BatchResults<Calls extends readonly unknown[]> = {
  -readonly [At in keyof Calls]: Awaited<Calls[At]>;
};

interface BatchedCall {
  readonly decode: Decoder<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (reason: unknown) => void;
}

/** Collects calls, so that they can be sent as one BATCH request. */
class BatchCollector implements CommandSender {
  readonly writer = new FrameWriter();
  readonly calls: BatchedCall[] = [];
  readonly promises: Promise<unknown>[] = [];
  readonly errors: unknown[] = [];
  isClosed = false;
  hasFailed = false;

  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result> {
    if (this.isClosed) {
      const late = Promise.reject(
        badArgument("a batch's calls must all be made before its function returns"),
      );
      // An async function goes on after its batch has been refused, and the caller has that error already.
      return this.hasFailed ? this.#track(late) : late;
    }
    try {
      writeRequest(this.writer, command, this.calls.length + 1, args);
    } catch (error) {
      return this.rejectCall(error);
    }
    return this.#track(
      new Promise((resolve, reject) =>
        this.calls.push({ decode, resolve: resolve as BatchedCall['resolve'], reject }),
      ),
    );
  }

  rejectCall(error: unknown): Promise<never> {
    this.errors.push(error);
    return this.#track(Promise.reject(error));
  }

  readonly decode: Decoder<void> = (type, content) => {
    readListHeader(type, content, this.calls.length);
    for (const { decode, resolve, reject } of this.calls) {
      const itemType = content.uint8('item type');
      if (itemType === ERROR) reject(readError(content));
      else resolve(decode(itemType, content));
    }
  };

  /**
   * Marks the promise as handled. The batch itself rejects with any error, so the caller need not catch each.
   */
  #track<Result>(promise: Promise<Result>): Promise<Result> {
    promise.catch(ignore);
    this.promises.push(promise);
    return promise;
  }
}

export async function runBatch<Calls extends readonly unknown[]>(
  pipeline: CommandSender,
  build: BatchBuilder<CommandSender, Calls>,
): Promise<BatchResults<Calls>> {
  const collector = new BatchCollector();
  let calls: unknown;
  try {
    calls = build(collector);
    collector.isClosed = true;
    if (!Array.isArray(calls)) {
      Promise.resolve(calls).catch(ignore);
      throw badArgument("a batch's function must not be async, and must return an array of its calls");
    }
    if (collector.errors.length > 0) throw collector.errors[0];
    await pipeline.call(BATCH, [collector.writer.take()], collector.decode);
  } catch (error) {
    collector.isClosed = collector.hasFailed = true;
    for (const { reject } of collector.calls) reject(error);
    throw error;
  }
  await Promise.all(collector.promises).catch(async (error: SiderError) => {
    // The other calls have taken effect, and may have taken values from queues. They are users' data, so a logger that
    // prints the error's fields must not find them.
    const results = await Promise.allSettled(calls);
    throw Object.defineProperty(error, 'results', { value: results, configurable: true, writable: true });
  });
  return Promise.all(calls as unknown as Calls);
}
