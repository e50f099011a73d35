// @psmr/resp, as "pnpm surface" reports it.

import { Logger } from '@psmr/core';
import { ClientOptions } from '@psmr/sdk';

export interface RespListener {
    readonly port: number;
    stats(): RespStats;
    close(): Promise<void>;
}

export interface RespOptions extends Pick<ClientOptions, 'cluster' | 'clusterName' | 'dial' | 'timeoutMs'> {
    readonly host: string;
    readonly port: number;
    readonly token?: string | undefined;
    readonly adminToken?: string | undefined;
    readonly tls?: {
        readonly cert: string | Buffer;
        readonly key: string | Buffer;
        readonly ca: string | Buffer;
    } | undefined;
    readonly clientsMax?: number | undefined;
    readonly bufferBytesMax?: number | undefined;
    readonly logger?: Logger | undefined;
}

export interface RespStats {
    readonly connections: number;
    readonly bufferBytes: number;
    readonly refusedConnections: number;
    readonly commands: number;
}

export declare function serveResp(options: RespOptions): Promise<RespListener>;

export {};
