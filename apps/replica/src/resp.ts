import { type Dial, type Logger, parseAddress } from '@psmr/core';
import { type RespListener, serveResp } from '@psmr/resp';
import type { Replica } from '@psmr/smr';
import { createDial } from '@psmr/transport-tcp';
import type { Security } from './security.js';

interface Place {
  readonly address: string;
  readonly listen: string;
  readonly port: number;
  readonly clientsMax: number | undefined;
}

/** Serves Redis clients as a client of the cluster, which reaches its own replica with no socket. */
export function serveRedis(
  replica: Replica,
  { address, listen, port, clientsMax }: Place,
  { token, adminToken, tls }: Security,
  logger: Logger,
): Promise<RespListener> {
  const { clusterName } = replica.status();
  const overTcp = createDial({ token, clusterName, tls: tls && { ca: tls.ca } });
  const dial: Dial = (to, listener, signal) =>
    to === address ? replica.dial(to, listener, signal) : overTcp(to, listener, signal);
  const { host } = parseAddress(listen);
  return serveResp({
    host,
    port,
    cluster: address,
    dial,
    token,
    adminToken,
    tls,
    clientsMax,
    logger,
  });
}
