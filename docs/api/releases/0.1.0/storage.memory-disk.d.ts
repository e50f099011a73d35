// @psmr/storage/memory-disk, as "pnpm surface" reports it.

import { Runtime } from '@psmr/core';

interface Directory {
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
    close(): Promise<void>;
}

interface Disk {
    makeDirectory(path: string): Promise<boolean>;
    removeDirectory(path: string): Promise<void>;
    openDirectory(path: string): Promise<Directory | undefined>;
}

interface DiskFile {
    size(): Promise<number>;
    read(into: Uint8Array, position: number): Promise<number>;
    write(parts: readonly Uint8Array[], position: number): Promise<number>;
    writeNow(bytes: Uint8Array, position: number): number;
    sync(): Promise<void>;
    close(): Promise<void>;
    discard(): Promise<void>;
}

export declare class MemoryDisk implements Disk {
    constructor(options?: MemoryDiskOptions);
    makeDirectory(path: string): Promise<boolean>;
    removeDirectory(path: string): Promise<void>;
    openDirectory(path: string): Promise<Directory | undefined>;
    kill(): void;
    powerCut(): void;
    failNextSync(): void;
    setCapacity(capacityBytes: number): void;
    setSyncMsMax(syncMsMax: number): void;
    watch(hook: ((operation: Operation, path: string) => void) | undefined): void;
    get usedBytes(): number;
    files(path?: string): string[];
    readFile(path: string): Uint8Array;
    writeFile(path: string, bytes: Uint8Array): void;
    delete(path: string): void;
    flipBit(path: string, bit: number): void;
}

export interface MemoryDiskOptions {
    readonly runtime?: Runtime;
    readonly seed?: number;
    readonly syncMsMax?: number;
}

export type Operation = 'open' | 'create' | 'close' | 'list' | 'lock' | 'read' | 'write' | 'sync' | 'rename' | 'remove';

export {};
