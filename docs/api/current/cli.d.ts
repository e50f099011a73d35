// @psmr/cli, as "pnpm surface" reports it.

import { PsmrError } from '@psmr/core';
import { Command } from 'commander';
import { ZodType } from 'zod';

export declare function addressList(text: string): string[];

interface BackupContent {
    readonly slot: number;
    readonly keys: number;
    readonly digest: string;
    readonly chunks: AsyncIterable<Uint8Array>;
}

export declare function didYouMean(word: string, known: readonly string[]): string;

export declare function duration(text: string): number;

export declare function integer(min: number, max?: number): (text: string) => number;

export declare function printable(content: Uint8Array | string): string;

export declare function readBackup<Value>(path: string, use: (backup: BackupContent) => Promise<Value>): Promise<Value>;

export declare function readBytes(path: string, bytesMax?: number): Promise<Buffer>;

export declare function readJson<T>(path: string, schema: ZodType<T>): Promise<T>;

export declare function readSecret(file: string | undefined, variable: string): Promise<string | undefined>;

export declare function readText(path: string, bytesMax?: number): Promise<string>;

export declare function runProgram(program: Command): Promise<void>;

export declare function share(text: string): number;

export declare function size(text: string): number;

export declare class UsageError extends PsmrError {
    constructor(message: string);
}

export declare function writeBackup(path: string, take: () => Promise<BackupContent>): Promise<BackupContent>;

export {};
