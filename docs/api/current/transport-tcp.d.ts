// @psmr/transport-tcp, as "pnpm surface" reports it.

import { Dial, Logger, Member, Transport, TransportListener } from '@psmr/core';

export declare function createDial(options?: DialOptions): Dial;

export interface Credentials {
    readonly peerSecret?: string;
    readonly token?: string;
    readonly adminToken?: string;
    readonly tls?: TlsOptions;
}

export interface DialOptions {
    readonly token?: string;
    readonly clusterName?: string;
    readonly tls?: Partial<TlsOptions>;
    readonly relay?: boolean;
}

export declare function isolateLookups(): void;

export declare function resolveHost(host: string, { logger, signal }?: {
    logger?: Logger;
    signal?: AbortSignal;
}): Promise<string[]>;

export declare class TcpTransport implements Transport {
    constructor(options: TcpTransportOptions);
    get address(): string;
    start(listener: TransportListener): Promise<void>;
    setMembers(members: readonly Member[]): void;
    sendToPeer(id: number, message: unknown): void;
    reload(read: () => Credentials | Promise<Credentials>): Promise<void>;
    takeDescriptor(): (() => void) | undefined;
    stats(): TransportStats;
    close(): Promise<void>;
}

export interface TcpTransportOptions extends Credentials {
    readonly id: number;
    readonly clusterName: string;
    readonly address: string;
    readonly listen?: string;
    readonly incarnation?: string;
    rememberPeer?(id: number, incarnation: string): Promise<boolean>;
    readonly logger?: Logger;
    readonly clientsMax?: number;
    readonly descriptorsMax?: number;
    readonly handshakeTimeoutMs?: number;
    readonly unreadBytesMax?: number;
    readonly receivingBytesMax?: number;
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
    readonly clientsMax: number;
    readonly receivingBytes: number;
    readonly clientsWaiting: number;
    readonly certificateExpiresAtMs: number | undefined;
    readonly bytesSent: number;
    readonly bytesReceived: number;
    readonly peerMessagesDropped: number;
    readonly refusals: number;
    readonly clientsRefused: number;
    readonly reloads: number;
    readonly reloadsFailed: number;
}

export {};
