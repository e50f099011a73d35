// @psmr/smr, as "pnpm surface" reports it.

import { Dial, Logger, LogPosition, Membership, ReplicaReport, Runtime, Scheduler, StateMachine, StateSummary, Storage, Transport } from '@psmr/core';
import { ExecutorStats, RunningCommand } from '@psmr/executor';
import { Tuning } from '@psmr/paxos';

export declare function checkedBackup({ slot, chunks }: {
    readonly slot: number;
    readonly chunks: AsyncIterable<Uint8Array>;
}, machine: StateMachine): AsyncGenerator<Uint8Array>;

export declare function holdsMembership(value: Uint8Array): boolean;

export declare function jsonMachine<State extends object, Command>(options: JsonMachineOptions<State, Command>): StateMachine;

export interface JsonMachineOptions<State extends object, Command> {
    readonly initial: State;
    apply(state: State, command: Command, position: LogPosition, publish: (key: string, value?: unknown) => void): unknown;
}

export declare function latestMembership(first: Membership, snapshotHead: Uint8Array | undefined, values: readonly Uint8Array[]): Membership;

export interface Replayed extends StateSummary {
    readonly slot: number;
    readonly chunks: AsyncIterable<Uint8Array>;
}

export declare function replayLog(machine: StateMachine, snapshot: AsyncIterator<Uint8Array, undefined>, values: AsyncIterable<Uint8Array>): Promise<Replayed>;

export declare class Replica {
    readonly stopped: Promise<Error | undefined>;
    static start(parts: ReplicaParts, options?: ReplicaOptions): Promise<Replica>;
    private constructor();
    readonly dial: Dial;
    status(): ReplicaReport;
    unreadiness(): string | undefined;
    stats(): ReplicaStats;
    running(): RunningCommand[];
    snapshot(): void;
    close(): Promise<void>;
    destroy(): Promise<void>;
}

export interface ReplicaOptions {
    readonly workers?: number;
    readonly inline?: boolean;
    readonly snapshotEvery?: number;
    readonly tickMs?: number;
    readonly maxLevel?: number;
    readonly watchHistoryBytes?: number;
    readonly sessions?: Partial<SessionLimits>;
    readonly paxos?: Partial<Tuning>;
}

export interface ReplicaParts {
    readonly id: number;
    readonly clusterName: string;
    readonly membership: Membership;
    readonly machine: StateMachine;
    readonly storage: Storage;
    readonly transport: Transport;
    readonly scheduler?: Scheduler;
    readonly logger?: Logger;
    readonly runtime?: Runtime;
}

export interface ReplicaStats {
    readonly lagSlots: number;
    readonly leaderChanges: number;
    readonly sessions: number;
    readonly waitingBytes: number;
    readonly replies: ReplyStats;
    readonly watches: WatchStats;
    readonly snapshots: number;
    readonly snapshotBytes: number;
    readonly digestMismatches: number;
    readonly diskFreeBytes: number | undefined;
    readonly stateBytesMax: number;
    readonly executor: ExecutorStats & {
        readonly pending: number;
    };
}

interface ReplyStats {
    readonly unsentBytes: number;
    readonly heldClients: number;
    readonly closedClients: number;
}

export declare function restoredSnapshot(backup: Snapshot): Snapshot;

interface SessionLimits {
    readonly countMax: number;
    readonly idleMs: number;
}

interface Snapshot {
    readonly slot: number;
    readonly chunks: AsyncIterable<Uint8Array>;
}

interface WatchStats {
    readonly count: number;
    readonly historyBytes: number;
}

export {};
