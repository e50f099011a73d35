import { type Dial, type Logger, parseAddress } from '@psmr/core';
import { type RespListener, serveResp } from '@psmr/resp';
import type { Replica } from '@psmr/smr';
import { createDial, type TcpTransport } from '@psmr/transport-tcp';
import type { Security } from './security.js';

interface RedisParts {
  readonly replica: Replica;
  readonly transport: TcpTransport;
  /** The replica's address as a member. */
  readonly address: string;
  readonly port: number;
  readonly clientsMax: number | undefined;
  readonly security: Security;
  readonly logger: Logger;
}

/** Serves Redis clients as a client of the cluster, which reaches its own replica with no socket. */
export async function serveRedis(parts: RedisParts): Promise<RespListener> {
  const { replica, transport, address, port, security, logger } = parts;
  const { clusterName } = replica.status();
  const dialWith = ({ token, tls }: Security): Dial =>
    createDial({ token, clusterName, tls: tls && { ca: tls.ca }, relay: true });
  let overTcp = dialWith(security);
  const listener = await serveResp({
    host: parseAddress(transport.address).host,
    port,
    cluster: address,
    dial: (to, ...rest) => (to === address ? replica.dial(to, ...rest) : overTcp(to, ...rest)),
    token: security.token,
    adminToken: security.adminToken,
    tls: security.tls,
    clientsMax: parts.clientsMax,
    takeDescriptor: () => transport.takeDescriptor(),
    logger,
  });
  return {
    port: listener.port,
    stats: () => listener.stats(),
    close: () => listener.close(),
    reload(next: Security) {
      overTcp = dialWith(next);
      listener.reload(next);
    },
  };
}
