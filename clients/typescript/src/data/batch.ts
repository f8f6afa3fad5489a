import type { Command } from '../../../../protocol/commands/declaration.js';
import { BATCH } from '../../../../protocol/commands/index.js';
import { badArgument } from '../../../../protocol/errors.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { ERROR } from '../../../../protocol/wire/frame.js';
import { readError } from '../../../../protocol/wire/replies.js';
import { writeRequest } from '../../../../protocol/wire/write-request.js';
import type { Decoder } from '../transport/call.js';
import type { Caller } from '../transport/caller.js';
import { enterList } from '../transport/decoders.js';
import { ignore } from '../transport/ignore.js';

/** Makes calls on `batch` without awaiting them, and gives those whose results it wants. */
export type BatchBuilder<Target, Calls> = (batch: Target) => Calls;

export type BatchResults<Calls extends readonly unknown[]> = {
  -readonly [At in keyof Calls]: Awaited<Calls[At]>;
};

interface Part {
  readonly decode: Decoder<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (reason: unknown) => void;
}

/** Gathers calls, to send them as one. */
class Gathering implements Caller {
  readonly writer = new FrameWriter();
  readonly parts: Part[] = [];
  readonly promises: Promise<unknown>[] = [];
  readonly refusals: unknown[] = [];
  isOver = false;

  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result> {
    if (this.isOver)
      return Promise.reject(badArgument("a batch's calls must all be made before its function returns"));
    try {
      writeRequest(this.writer, command, this.parts.length + 1, args);
    } catch (error) {
      return this.refuse(error);
    }
    return this.#keep(
      new Promise((resolve, reject) =>
        this.parts.push({ decode, resolve: resolve as Part['resolve'], reject }),
      ),
    );
  }

  refuse(error: unknown): Promise<never> {
    this.refusals.push(error);
    return this.#keep(Promise.reject(error));
  }

  readonly decode: Decoder<void> = (type, content) => {
    enterList(type, content, this.parts.length);
    for (const { decode, resolve, reject } of this.parts) {
      const itemType = content.uint8('item type');
      if (itemType === ERROR) reject(readError(content));
      else resolve(decode(itemType, content));
    }
  };

  /** The batch reports its failure, so nobody has to handle it. */
  #keep<Result>(promise: Promise<Result>): Promise<Result> {
    promise.catch(ignore);
    this.promises.push(promise);
    return promise;
  }
}

export async function runBatch<Calls extends readonly unknown[]>(
  pipeline: Caller,
  build: BatchBuilder<Caller, Calls>,
): Promise<BatchResults<Calls>> {
  const gathering = new Gathering();
  let calls: unknown;
  try {
    calls = build(gathering);
    gathering.isOver = true;
    if (!Array.isArray(calls)) {
      Promise.resolve(calls).catch(ignore);
      throw badArgument("a batch's function must not be async, and must return an array of its calls");
    }
    if (gathering.refusals.length > 0) throw gathering.refusals[0];
    await pipeline.call(BATCH, [gathering.writer.take()], gathering.decode);
  } catch (error) {
    gathering.isOver = true;
    for (const { reject } of gathering.parts) reject(error);
    throw error;
  }
  await Promise.all(gathering.promises);
  return Promise.all(calls as unknown as Calls);
}
