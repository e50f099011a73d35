import type { Logger } from '@psmr/core';
import type { ClientOptions } from '@psmr/sdk';

export interface RespCredentials {
  /** The cluster's client token. Redis clients must give it as their password. */
  readonly token?: string | undefined;
  /** Also accepted as the password. It allows nothing more here. */
  readonly adminToken?: string | undefined;
  /** PEM. Redis clients must then use TLS, and `ca` vouches for the replicas. */
  readonly tls?:
    | {
        readonly cert: string | Buffer;
        readonly key: string | Buffer;
        readonly ca: string | Buffer;
      }
    | undefined;
}

export interface RespOptions
  extends RespCredentials,
    Pick<ClientOptions, 'cluster' | 'clusterName' | 'dial' | 'timeoutMs'> {
  readonly host: string;
  /** 0 picks a free one. */
  readonly port: number;
  /** Connections beyond this many are refused; 10,000 by default. */
  readonly clientsMax?: number | undefined;
  /** Asked for each connection. It returns the function that gives the descriptor back, or nothing to refuse. */
  readonly takeDescriptor?: (() => (() => void) | undefined) | undefined;
  /** When all connections together hold more, they are slowed down; 72 MiB by default. */
  readonly bufferTargetBytes?: number | undefined;
  /** When all connections together hold more, those that hold most are dropped; 1 GiB by default. */
  readonly bufferBytesMax?: number | undefined;
  readonly logger?: Logger | undefined;
}
