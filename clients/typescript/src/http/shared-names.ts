import type { LimitBackend } from '../limit/backend.js';
import type { Limiter } from '../limit/limiter.js';
import { warn } from '../transport/warnings.js';

/** Further names are not checked. */
const MAX_NAMES = 10_000;

/** For each client, the default names in use, and whether each has been warned of. */
const defaultNames = new WeakMap<LimitBackend, Map<string, boolean>>();

/** Notes a name that the user did not choose, and warns once if something else has the same. */
export function noteDefaultName({ backend, config }: Limiter, name: string, warning: string): void {
  const names = defaultNames.get(backend) ?? new Map<string, boolean>();
  const id = config.scopeId + name;
  if (names.get(id) === false) warn(warning);
  if (names.has(id) || names.size < MAX_NAMES) defaultNames.set(backend, names.set(id, names.has(id)));
}
