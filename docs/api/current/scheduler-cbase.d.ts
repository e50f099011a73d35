// @psmr/scheduler-cbase, as "pnpm surface" reports it.

import { AccessSet, ReadySink, Scheduler, Shared } from '@psmr/core';

export declare class BatchCbaseScheduler implements Scheduler {
    readonly window: number;
    readonly ordersPrefixes = true;
    constructor(options?: BatchCbaseSchedulerOptions);
    insert(ticket: number, access: AccessSet, ready: ReadySink): boolean;
    remove(ticket: number, ready: ReadySink): void;
    flush(ready: ReadySink): void;
    isFree(access: AccessSet): boolean;
    share(): Shared;
}

export interface BatchCbaseSchedulerOptions {
    readonly window?: number | undefined;
    readonly batchSize?: number | undefined;
    readonly bitmapBits?: number | undefined;
}

export declare class CbaseScheduler implements Scheduler {
    readonly window: number;
    readonly ordersPrefixes = true;
    constructor({ window }?: CbaseSchedulerOptions);
    insert(ticket: number, access: AccessSet, ready: ReadySink): boolean;
    remove(ticket: number, ready: ReadySink): void;
    flush(_ready: ReadySink): void;
    isFree(access: AccessSet): boolean;
    share(): Shared;
}

export interface CbaseSchedulerOptions {
    readonly window?: number | undefined;
}

export {};
