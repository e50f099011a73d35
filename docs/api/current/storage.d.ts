// @psmr/storage, as "pnpm surface" reports it.

import { DiskSpace, Logger, Membership, Metadata, Runtime, Standing, Storage } from '@psmr/core';

type Chunks = AsyncGenerator<Uint8Array, undefined>;

export interface Contents {
    readonly identity: Identity;
    readonly repairing: boolean;
    readonly metadata: Fields;
    snapshot(): Chunks;
    values(): Chunks;
}

export interface Directory {
    readonly path: string;
    lock(): Promise<boolean>;
    checkLock(): Promise<void>;
    isLocked(): Promise<boolean>;
    makePrivate(): Promise<void>;
    list(folder?: string): Promise<string[]>;
    open(name: string, mode: 'read' | 'write' | 'create' | 'new'): Promise<DiskFile>;
    makeFolder(name: string): Promise<void>;
    rename(from: string, to: string): Promise<void>;
    remove(name: string): Promise<void>;
    sync(folder?: string): Promise<void>;
    freeBytes?(): Promise<number>;
    close(): Promise<void>;
}

export interface Disk {
    makeDirectory(path: string): Promise<boolean>;
    removeDirectory(path: string): Promise<void>;
    openDirectory(path: string): Promise<Directory | undefined>;
}

export interface DiskFile {
    size(): Promise<number>;
    read(into: Uint8Array, position: number): Promise<number>;
    write(parts: readonly Uint8Array[], position: number): Promise<number>;
    writeNow(bytes: Uint8Array, position: number): number;
    truncate?(sizeBytes: number): Promise<void>;
    sync(): Promise<void>;
    close(): Promise<void>;
    discard(): Promise<void>;
}

type Fields = Readonly<Record<string, unknown>>;

export interface FileStorage extends Storage {
    readonly identity: Identity;
    readonly metadata: Metadata;
    space(): Promise<DiskSpace>;
    readonly incarnation: string;
    rememberPeer(id: number, incarnation: string): Promise<boolean>;
}

export interface Identity {
    readonly id: number;
    readonly clusterName: string;
    readonly membership: Membership;
}

export declare function initDirectory(path: string, identity: Identity, options?: InitOptions): Promise<void>;

export interface InitOptions {
    readonly disk?: Disk;
    readonly incarnation?: string;
    readonly snapshot?: {
        readonly slot: number;
        readonly chunks: AsyncIterable<Uint8Array>;
    };
}

export declare function inspectDirectory(path: string, { disk, onProgress }?: {
    readonly disk?: Disk;
    readonly onProgress?: OnProgress;
}): Promise<Report>;

export type OnProgress = (task: string, doneShare: number) => void;

export interface OpenOptions {
    readonly disk?: Disk;
    readonly runtime?: Runtime;
    readonly logger?: Logger;
    readonly segmentBytes?: number;
    readonly onSync?: (durationMs: number, bytes: number) => void;
}

export declare function openStorage(path: string, options?: OpenOptions): Promise<FileStorage>;

export declare function readDirectory<Result>(path: string, use: (contents: Contents) => Promise<Result>, { disk, onProgress }?: ReadOptions): Promise<Result>;

export declare function readdressDirectory(path: string, addresses: Readonly<Record<number, string>>, { disk, vet, ...reading }?: VetOptions): Promise<void>;

interface ReadOptions {
    readonly disk?: Disk;
    readonly onProgress?: OnProgress;
}

interface Remains {
    readonly identity: Identity;
    readonly peers: readonly number[];
    readonly head: Uint8Array | undefined;
    readonly values: readonly Uint8Array[];
    readonly complete: boolean;
}

export declare function repairDirectory(path: string, { disk, vet, ...reading }?: VetOptions): Promise<{
    setAside: string;
}>;

export interface Report {
    readonly identity?: Identity;
    readonly incarnation?: string;
    readonly standing?: Standing;
    readonly metadata?: Fields;
    readonly peers?: readonly number[];
    readonly snapshot?: {
        file: string;
        slot: number;
        chunks: number;
        sizeBytes: number;
    };
    readonly segments: {
        file: string;
        sizeBytes: number;
        usedBytes: number;
        groups: number;
    }[];
    readonly slots?: {
        first: number;
        last: number;
        lastBallot: number;
        commitIndex: number;
    };
    readonly tornTail?: {
        file: string;
        position: number;
    };
    readonly problems: readonly string[];
    readonly warnings: readonly string[];
}

interface VetOptions {
    readonly disk?: Disk;
    readonly vet?: (remains: Remains) => void;
    readonly keep?: (value: Uint8Array) => boolean;
    readonly onProgress?: OnProgress;
}

export {};
