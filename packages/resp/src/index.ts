/**
 * Serves unmodified Redis clients from a psmr cluster.
 *
 * ```ts
 * const listener = await serveResp({ host: '127.0.0.1', port: 6379, cluster: '127.0.0.1:7401' });
 * await listener.close();
 * ```
 */

import { Listener, type RespListener, type RespOptions } from './listener.js';

export type { RespCredentials, RespListener, RespOptions, RespStats } from './listener.js';

/** Resolves once the port is open. The cluster is dialed at the first command that needs it. */
export async function serveResp(options: RespOptions): Promise<RespListener> {
  const listener = new Listener(options);
  await listener.listen(options.host, options.port);
  return listener;
}
