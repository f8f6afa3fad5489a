import { badArgument } from '../../protocol/errors.js';

export type Flags = Readonly<Record<string, unknown>>;

/** Converts a setting's name to its flag: `maxKeySize` becomes `max-key-size`. */
export function flagOf(name: string): string {
  return name.replace(/[A-Z]/g, (capital) => `-${capital.toLowerCase()}`);
}

export function variableOf(flag: string): string {
  return `SIDER_${flag.toUpperCase().replaceAll('-', '_')}`;
}

/**
 * Returns a flag's value, or else its environment variable's, along with the name of that source for error
 * messages. An empty variable counts as unset.
 */
export function lookUp(flags: Flags, flag: string): [spelling: string, given: string | undefined] {
  const given = flags[flag];
  if (typeof given === 'string' || typeof given === 'boolean') return [`--${flag}`, String(given)];
  if (given !== undefined) throw badArgument(`--${flag} needs one value`);
  const variable = variableOf(flag);
  const text = process.env[variable];
  return [variable, text === '' || isServiceLink(variable, text) ? undefined : text];
}

/**
 * For a service named `sider-http`, Kubernetes and Docker's links set `SIDER_HTTP_PORT=tcp://...`. None of the
 * other variables that they set can have the name of a flag.
 */
export function isServiceLink(variable: string, text = ''): boolean {
  return variable.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(text);
}

export const NEGATED_FLAGS: readonly string[] = ['no-persist', 'no-resp', 'no-http'];
