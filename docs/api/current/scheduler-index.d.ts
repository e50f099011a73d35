// @psmr/scheduler-index, as "pnpm surface" reports it.

import { AccessSet, ReadySink, Scheduler, Shared } from '@psmr/core';

export declare class IndexScheduler implements Scheduler {
    readonly window: number;
    readonly ordersPrefixes = true;
    constructor({ window, slots }?: IndexSchedulerOptions);
    insert(ticket: number, access: AccessSet, ready: ReadySink): boolean;
    remove(ticket: number, ready: ReadySink): void;
    flush(_ready: ReadySink): void;
    isFree(access: AccessSet): boolean;
    share(): Shared;
}

export interface IndexSchedulerOptions {
    readonly window?: number | undefined;
    readonly slots?: number | undefined;
}

export declare class KeyedQueue {
    constructor({ concurrency, pendingMax }?: KeyedQueueOptions);
    get pending(): number;
    run<Result>(options: TaskOptions, work: (signal: AbortSignal | undefined) => Result | PromiseLike<Result>): Promise<Result>;
    room(): Promise<void>;
}

export interface KeyedQueueOptions {
    readonly concurrency?: number | undefined;
    readonly pendingMax?: number | undefined;
}

export interface TaskOptions {
    readonly read?: readonly string[] | undefined;
    readonly write?: readonly string[] | undefined;
    readonly readPrefix?: readonly string[] | undefined;
    readonly writePrefix?: readonly string[] | undefined;
    readonly signal?: AbortSignal | undefined;
    readonly detached?: boolean | undefined;
}

export {};
