import { inspect } from 'node:util';
import { messageOf } from '../../../../protocol/errors.js';

const MAX_CAUSES = 3;

function textOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  const { name, message } = Object(thrown) as Partial<Error>;
  if (typeof message !== 'string') return inspect(thrown, { depth: 1, breakLength: Infinity });
  return message || messageOf(thrown) || String(name);
}

/** Returns what a dead job keeps of an error: its message, and those of the errors that caused it. */
export function describeError(thrown: unknown): string {
  try {
    const texts = [textOf(thrown)];
    for (let error = thrown; texts.length <= MAX_CAUSES;) {
      error = (Object(error) as Partial<Error>).cause;
      if (typeof (Object(error) as Partial<Error>).message !== 'string') break;
      texts.push(textOf(error));
    }
    return texts.join(': ');
  } catch {
    return 'something that cannot be shown as text was thrown';
  }
}
