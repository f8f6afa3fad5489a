// The scope that `use` chooses at the prompt, so that later lines can leave it out.
import { takesScope } from '../../clients/typescript/src/transport/prepare-call.js';
import { printable, quote } from '../../protocol/quote.js';
import { asSiderError } from './exit-codes.js';
import { commandIn, hasRedisArity, parseLine } from './invocation.js';

/** Returns the line with the scope after the command's name, if the command takes one. */
export function withScope(words: readonly Buffer[], scope: Buffer): readonly Buffer[] {
  const [command, nameLength] = commandIn(words);
  return command !== undefined && takesScope(command) ? words.toSpliced(nameLength, 0, scope) : words;
}

/** Returns a hint for a line that has failed, if it would be well formed with a scope. */
export function missingScopeHint(words: readonly Buffer[]): string | undefined {
  const scoped = withScope(words, Buffer.from('<scope>'));
  try {
    if (scoped === words || !hasRedisArity(parseLine(scoped)[0])) return undefined;
  } catch (error) {
    return void asSiderError(error);
  }
  return `did you mean ${printable(scoped.join(' '))}? After use <scope>, you can leave the scope out.`;
}

/** Returns a note for a line that names the scope although `use` supplies it. */
export function repeatedScopeNote(words: readonly Buffer[], scope: Buffer): string | undefined {
  if (withScope(words, scope) === words || !words[commandIn(words)[1]]?.equals(scope)) return undefined;
  return `${quote(scope)} was taken as the key, because use supplies the scope`;
}
