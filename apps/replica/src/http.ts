import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { formatAddress, type Logger, PsmrError } from '@psmr/core';
import type { Metrics, Sources } from './metrics.js';

const TIMEOUT_MS = 10_000;

export async function serveHttp(
  where: { host: string; port: number },
  metrics: Metrics,
  sources: Sources,
  { connectionsMax, logger }: { connectionsMax: number; logger: Logger },
): Promise<Server> {
  const answer = async (path: string | undefined): Promise<[status: number, body: string]> => {
    if (path === '/metrics') return [200, await metrics.render(sources)];
    if (path === '/healthz') return [200, 'ok\n'];
    if (path !== '/readyz') return [404, 'try /metrics, /healthz or /readyz\n'];
    const reason = sources.replica.unreadiness();
    return reason ? [503, `${reason}\n`] : [200, 'ok\n'];
  };
  const server = createServer((request, response) => {
    answer(request.url?.split('?')[0]).then(
      ([status, body]) => {
        response.writeHead(status, { 'content-type': metrics.registry.contentType }).end(body);
      },
      () => response.writeHead(500).end(),
    );
  });
  server.maxConnections = connectionsMax;
  server.setTimeout(TIMEOUT_MS);
  await once(server.listen(where), 'listening').catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'EADDRINUSE' ? 'it is in use' : error.message;
    const message = `cannot listen on ${formatAddress(where)}: ${cause}; choose another --http-port`;
    throw new PsmrError('LISTEN_FAILED', message);
  });
  server.on('error', (err) => logger.warn({ err }, 'could not accept an HTTP connection'));
  return server;
}
