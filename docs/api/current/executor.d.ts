// @psmr/executor, as "pnpm surface" reports it.

import { AccessSet, Executable, InputError, LogPosition, Position, Publisher, Reader, ReadySink, Scheduler, Shared, Writer } from '@psmr/core';

export declare class EventOrder {
    constructor(sink: EventSink);
    get firstOpenSlot(): number | undefined;
    begin({ slot, offset }: Position): OpenSlot;
    finish(open: OpenSlot, offset: number, event: Reader): void;
    beginInline(position: Position): Publisher;
    finishInline({ slot, offset }: Position): void;
}

export interface EventSink {
    open(position: Position): Writer;
    close(): void;
}

export declare class Executor<Owner> {
    static start<Owner>(options: ExecutorOptions<Owner>): Promise<Executor<Owner>>;
    private constructor();
    get pending(): number;
    get firstOpenSlot(): number | undefined;
    submit(command: Reader, position: LogPosition, owner: Owner, id: number): boolean;
    flush(): void;
    pauseCompletions(): void;
    resumeCompletions(): void;
    stats(): ExecutorStats;
    running(): RunningCommand[];
    close(): Promise<void>;
}

export interface ExecutorOptions<Owner> {
    readonly machine: Executable;
    readonly scheduler: Scheduler;
    readonly workers: number;
    readonly inline?: boolean | undefined;
    onCompletion(owner: Owner, id: number, reply: Reader | InputError): void;
    readonly events?: EventSink | undefined;
    onProgress(): void;
    onFailure(error: Error): void;
}

export interface ExecutorStats {
    readonly submitted: number;
    readonly inlined: number;
    readonly waited: number;
    readonly window: number;
    readonly workers: number;
    readonly busyWorkers: number;
    readonly busyMs: number;
}

interface OpenSlot {
    readonly slot: number;
    running: number;
    readonly offsets: number[];
    given: number;
    readonly events: {
        offset: number;
        start: number;
        end: number;
    }[];
    bytes: Writer | undefined;
}

export interface RunningCommand {
    readonly position: LogPosition;
    readonly command: Uint8Array;
}

export declare class SequentialScheduler implements Scheduler {
    readonly window: number;
    readonly ordersPrefixes = true;
    constructor({ window }?: SequentialSchedulerOptions);
    insert(ticket: number, _access: AccessSet, ready: ReadySink): boolean;
    remove(ticket: number, ready: ReadySink): void;
    flush(_ready: ReadySink): void;
    isFree(_access: AccessSet): boolean;
    share(): Shared;
}

export interface SequentialSchedulerOptions {
    readonly window?: number | undefined;
}

export {};
