import type { Command } from '../../../../protocol/commands/declaration.js';
import type { Sendable } from './by-name.js';
import type { Decoder } from './call.js';

/** Where calls go: to the server one by one, or into a batch. No method throws. */
export interface Caller {
  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result>;
  callUntil?<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result>;
  /** For a call whose arguments are wrong. */
  refuse(error: unknown): Promise<never>;
}

/** Calls what `prepare` gives, or refuses with what it throws. */
export function prepared<Result>(
  caller: Caller,
  prepare: () => Sendable,
  decode: Decoder<Result>,
): Promise<Result> {
  try {
    return caller.call(...prepare(), decode);
  } catch (error) {
    return caller.refuse(error);
  }
}
