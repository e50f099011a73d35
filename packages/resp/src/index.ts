/**
 * Serves unmodified Redis clients from a psmr cluster.
 *
 * ```ts
 * const listener = await serveResp({ host: '127.0.0.1', port: 6379, cluster: '127.0.0.1:7401' });
 * await listener.close();
 * ```
 *
 * The package's README follows one command through the source.
 */

import { Listener, type RespListener } from './listener.js';
import type { RespOptions } from './options.js';

export type { RespListener, RespStats } from './listener.js';
export type { RespCredentials, RespOptions } from './options.js';

/** Resolves once the port is open. The cluster is dialed at the first command that needs it. */
export async function serveResp(options: RespOptions): Promise<RespListener> {
  const listener = new Listener(options);
  await listener.listen(options.host, options.port);
  return listener;
}
