import type { SecureContext } from 'node:tls';
import type { Script } from './script.js';
import type { RedisTarget } from './url.js';

/** How a node reaches Redis. */
export interface RedisSettings {
  readonly target: RedisTarget;
  readonly sentinel: {
    readonly user: string | undefined;
    readonly password: string | undefined;
    readonly isTls: boolean;
  };
  /** Returns the authority to trust and the node's own certificate. It is called for each new TLS connection. */
  readonly secureContext: () => SecureContext;
  /** They are loaded during the handshake, before any other command is sent. */
  readonly scripts: readonly Script[];
}
