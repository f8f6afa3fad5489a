import type { Command } from '../../../../protocol/commands/declaration.js';
import type { Decoder } from './call.js';
import type { PreparedCall } from './prepare-call.js';

/** Where calls go: to the server one by one, or into a batch. No method throws. */
export interface CommandSender {
  call<Result>(command: Command, args: readonly unknown[], decode: Decoder<Result>): Promise<Result>;
  callWithSignal?<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result>;
  /** For a call whose arguments are wrong. */
  rejectCall(error: unknown): Promise<never>;
}

/** Calls what `prepare` gives, or refuses with what it throws. */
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
