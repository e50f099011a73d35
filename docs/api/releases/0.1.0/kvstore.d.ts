// @psmr/kvstore, as "pnpm surface" reports it.

import { AccessSet, LogPosition, Reader, Shared, StateMachine, StateSummary, Upkeep, Writer } from '@psmr/core';

export type CallPosition = Pick<LogPosition, 'slot' | 'offset'>;

export declare class KvStore implements StateMachine {
    readonly upkeep: Upkeep;
    constructor(options?: KvStoreOptions);
    get usedBytes(): number;
    access(command: Reader, access: AccessSet): void;
    admit(command: Reader, caller?: {
        readonly admin: boolean;
    }): Uint8Array | undefined;
    execute(command: Reader, reply: Writer, position: LogPosition): void;
    share(): Shared;
    summary(): StateSummary;
    procedureStats(): ProcedureStats[];
    describeCall(command: Uint8Array): {
        name: string;
        writes: boolean;
    } | undefined;
    snapshot(): Iterator<Uint8Array>;
    restore(chunks: AsyncIterable<Uint8Array>): Promise<void>;
}

export interface KvStoreOptions {
    readonly benchCommands?: boolean;
    readonly maxMemoryBytes?: number;
    readonly capacityBytes?: number;
    readonly skipCalls?: readonly CallPosition[];
}

export interface ProcedureStats {
    readonly name: string;
    readonly calls: number;
    readonly errors: number;
    readonly busyMs: number;
}

export {};
