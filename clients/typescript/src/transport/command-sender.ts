import type { Command } from '../../../../protocol/commands/declaration.js';
import type { Decoder } from './call.js';
import type { PreparedCall } from './prepare-call.js';

/** Sends commands, either to the server one by one or into a batch. Its methods reject, and never throw. */
export interface CommandSender {
  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result>;
  callWithSignal?<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result>;
  /** Rejects a call whose arguments are invalid. In a batch, this fails the whole batch. */
  rejectCall(error: unknown): Promise<never>;
}

/** Sends the call that `prepare` returns. If `prepare` throws, the call is rejected with that error. */
export function prepareAndCall<Result>(
  sender: CommandSender,
  prepare: () => PreparedCall,
  decode: Decoder<Result>,
): Promise<Result> {
  try {
    return sender.call(...prepare(), decode);
  } catch (error) {
    return sender.rejectCall(error);
  }
}
