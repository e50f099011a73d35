// @psmr/kvstore, as "pnpm surface" reports it.

import { AccessSet, AdmissionContext, ContentionProbe, LogPosition, Maintenance, Preparation, Publisher, Reader, Reservations, Shared, SnapshotCheck, StateMachine, StateSummary, Upkeep, Writer } from '@psmr/core';

export type CallPosition = Pick<LogPosition, 'slot' | 'offset'>;

export declare class KvStore implements StateMachine {
    readonly upkeep: Required<Upkeep>;
    readonly maintenance: Maintenance;
    readonly reservations: Reservations;
    readonly preparation: Preparation;
    readonly contention: ContentionProbe;
    constructor(options?: KvStoreOptions);
    get usedBytes(): number;
    get touchedBytes(): number;
    get sizeBytes(): number;
    get refusals(): Refusals;
    access(command: Reader, access: AccessSet): void;
    admit(command: Reader, caller?: AdmissionContext, note?: Reader): Uint8Array | undefined;
    prefetch(command: Reader): void;
    execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void;
    share(): Shared;
    summary(): StateSummary;
    procedureStats(): ProcedureStats[];
    takeProcedureLog(): ProcedureLogLine[];
    describeCall(command: Uint8Array): {
        name: string;
        writes: boolean;
        metered: boolean;
    } | undefined;
    snapshot(): Iterator<Uint8Array>;
    checkSnapshot(): SnapshotCheck;
    restore(chunks: AsyncIterable<Uint8Array>): Promise<void>;
}

export interface KvStoreOptions {
    readonly benchCommands?: boolean;
    readonly maxMemoryBytes?: number;
    readonly capacityBytes?: number;
    readonly skipCalls?: readonly CallPosition[];
    readonly procedureLogLines?: number;
}

export interface ProcedureLogLine {
    readonly procedure: string;
    readonly text: string;
    readonly code?: string | undefined;
    readonly place?: string | undefined;
}

export interface ProcedureStats {
    readonly name: string;
    readonly calls: number;
    readonly errors: number;
    readonly busyMs: number;
}

interface Refusals {
    readonly STORE_FULL: number;
    readonly DISK_FULL: number;
}

export {};
