// @psmr/transport-tcp, as "pnpm surface" reports it.

import { Dial, Logger, Member, Transport, TransportListener } from '@psmr/core';

export declare function createDial(options?: DialOptions): Dial;

export interface DialOptions {
    readonly token?: string;
    readonly clusterName?: string;
    readonly tls?: Partial<TlsOptions>;
}

export declare class TcpTransport implements Transport {
    constructor(options: TcpTransportOptions);
    get address(): string;
    start(listener: TransportListener): Promise<void>;
    setMembers(members: readonly Member[]): void;
    sendToPeer(id: number, message: unknown): void;
    stats(): TransportStats;
    close(): Promise<void>;
}

export interface TcpTransportOptions {
    readonly id: number;
    readonly clusterName: string;
    readonly address: string;
    readonly listen?: string;
    readonly incarnation?: string;
    rememberPeer?(id: number, incarnation: string): Promise<boolean>;
    readonly logger?: Logger;
    readonly clientsMax?: number;
    readonly handshakeTimeoutMs?: number;
    readonly unreadBytesMax?: number;
    readonly peerSecret?: string;
    readonly token?: string;
    readonly adminToken?: string;
    readonly tls?: TlsOptions;
}

export interface TlsOptions {
    readonly cert: string | Buffer;
    readonly key: string | Buffer;
    readonly ca: string | Buffer;
}

export interface TransportStats {
    readonly clients: number;
    readonly peersConnected: number;
    readonly handshakesPending: number;
    readonly bytesSent: number;
    readonly bytesReceived: number;
    readonly peerMessagesDropped: number;
    readonly refusals: number;
}

export {};
