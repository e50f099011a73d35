// @psmr/sdk, as "pnpm surface" reports it.

import { Alert, Dial, Membership, PsmrError, Reader, Runtime, Writer } from '@psmr/core';
import { AnyOperation, Bytes, Command, Condition, Contention, DeployedModule, Deployment, Entry, Operation, Procedure, Range, RangeEntry, RangeOptions, RangeTx, Result, ScanResult, SerialProcedure, Transaction, TransactionResult, Tx } from '@psmr/kvstore/commands';
import { createDial, isolateLookups } from '@psmr/transport-tcp';

type AfterJson<Value> = Value extends {
    toJSON(): infer Json;
} ? Json : Value extends object ? {
    [Field in keyof Value]: AfterJson<Value[Field]>;
} : Value;

type AnyProcedures = Record<string, Procedure<unknown, unknown>>;

type ArgsOf<P> = P extends {
    keys(args: infer ForKeys): unknown;
    run(tx: never, args: infer ForRun): unknown;
} ? ForKeys & ForRun : P extends {
    run(tx: never, args: infer ForRun): unknown;
} ? ForRun : never;

export interface Backup {
    readonly slot: number;
    readonly keys: number;
    readonly digest: string;
    readonly chunks: AsyncIterable<Uint8Array>;
}

type CallParameters<P, Rest extends unknown[] = [
]> = undefined extends ArgsOf<P> ? [
    args?: ArgsOf<P>,
    ...Rest
] : [
    args: ArgsOf<P>,
    ...Rest
];

export interface Change {
    readonly key: Buffer;
    readonly value: Buffer | undefined;
}

export declare class Client<File = AnyProcedures> extends MachineClient<Command, unknown> {
    constructor(options: ClientOptions);
    execute<C extends Command>(command: C, options?: RequestOptions): Promise<Result<C>>;
    get(key: Bytes, options?: RequestOptions): Promise<Buffer | undefined>;
    entry(key: Bytes, options?: RequestOptions): Promise<Entry | undefined>;
    put(key: Bytes, value: Bytes, options?: PutOptions): Promise<void>;
    del(key: Bytes, options?: RequestOptions): Promise<boolean>;
    incr(key: Bytes, by?: number | bigint, options?: RequestOptions): Promise<bigint>;
    cas(key: Bytes, expected: Bytes | null, value: Bytes, options?: RequestOptions): Promise<boolean>;
    txn(transaction: Transaction, options?: RequestOptions): Promise<TransactionResult>;
    txn(transaction: Transaction<AnyOperation>, options?: RequestOptions): Promise<TransactionResult<Result<AnyOperation>>>;
    deploy(code: string | URL | {
        readonly bundle: string;
    }, options?: DeployOptions): Promise<Deployment>;
    undeploy(options?: DeployOptions): Promise<void>;
    procedures(options?: RequestOptions): Promise<DeployedModule[]>;
    call<Name extends NameIn<File>>(name: Name, ...[args, options]: CallParameters<File[Name], [
        options?: RequestOptions
    ]>): Promise<ResultOf<File[Name]>>;
    range(range: Range, options?: RangeOptions & RequestOptions): AsyncGenerator<RangeEntry>;
    delRange(range: Range, options?: DelRangeOptions): Promise<number>;
    scan(prefix?: Bytes, options?: RequestOptions): AsyncGenerator<{
        key: Buffer;
        value: Buffer;
    }>;
    watch(target: WatchTarget, options?: StoreWatchOptions): Watch;
    hold(key: Bytes, value: Bytes, options?: HoldOptions): Promise<Hold>;
    lock(name: string, options?: LockOptions): Promise<Lock>;
    holder(name: string): Promise<Holder | undefined>;
    watchHolder(name: string, options?: RequestOptions): AsyncGenerator<Holder | undefined, undefined>;
    close(): Promise<void>;
    destroy(): void;
}

export interface ClientOptions extends Pick<DialOptions, 'token' | 'clusterName' | 'tls'> {
    readonly cluster: string | readonly string[];
    readonly timeoutMs?: number;
    readonly pendingMax?: number;
    readonly dial?: Dial;
    readonly runtime?: Runtime;
}

export interface ClusterStatus {
    readonly clusterName: string;
    readonly membership: Membership;
    readonly replicas: readonly ReplicaStatus[];
}

export interface Codec<Command, Reply> {
    write(out: Writer, command: Command): void;
    isReadOnly(command: Command): boolean;
    endsMessage?(command: Command): boolean;
    readonly filler?: Uint8Array;
    onSend?(command: Command): void;
    read(command: Command, reply: Reader): Reply;
}

export interface DelRangeOptions extends RequestOptions {
    readonly all?: boolean;
}

export interface DeployOptions extends RequestOptions {
    readonly module?: string | undefined;
}

type DialOptions = NonNullable<Parameters<typeof createDial>[0]>;

export interface Hold extends AsyncDisposable {
    readonly signal: AbortSignal;
    release(): Promise<void>;
}

export interface Holder {
    readonly token: bigint;
    readonly value: Buffer;
}

export interface HoldOptions {
    readonly ttlMs?: number | undefined;
}

export declare function jsonCodec<Command, Reply>(isReadOnly?: (command: Command) => boolean): Codec<Command, Reply>;

export interface Lock extends Hold {
    readonly token: bigint;
    readonly key: string;
}

export declare function lockKey(name: string, token: bigint): string;

export interface LockOptions extends HoldOptions, RequestOptions {
    readonly value?: Bytes | undefined;
    readonly waitMs?: number | undefined;
}

export declare class MachineClient<Command, Reply> {
    constructor(options: ClientOptions, codec: Codec<Command, Reply>);
    connect(): Promise<void>;
    execute(command: Command, options?: RequestOptions): Promise<Reply>;
    watch(target: WatchTarget, options?: WatchOptions): Watch;
    status(): Promise<ClusterStatus>;
    backup(): Promise<Backup>;
    addMember(id: number, address: string): Promise<void>;
    removeMember(id: number): Promise<void>;
    transferLeadership(id: number): Promise<void>;
    resetClock(): Promise<void>;
    close(): Promise<void>;
    destroy(): void;
}

type NameIn<File> = {
    [Name in keyof File & string]: File[Name] extends Runnable ? Name : never;
}[keyof File & string];

export type Outcome = 'not-applied' | 'unknown';

export declare function procedure<Args = void, Result = void>(definition: Procedure<Args, Result, RangeTx>): Procedure<Args, Result>;
export declare function procedure<Args = void, Result = void>(definition: SerialProcedure<Args, Result, RangeTx> & {
    readonly keys?: undefined;
}): SerialProcedure<Args, Result>;

export interface PutOptions extends RequestOptions {
    readonly ttlMs?: number;
}

export interface ReplicaStatus {
    readonly id: number;
    readonly address: string;
    readonly role: 'leader' | 'follower' | 'learner' | 'unreachable';
    readonly commitIndex: number | null;
    readonly appliedIndex: number | null;
    readonly keys: number | null;
    readonly digest: string | null;
    readonly ballot: number | null;
    readonly repairing: boolean | null;
    readonly level: number | null;
    readonly levelMax: number | null;
    readonly alerts: readonly Alert[];
    readonly error: string | null;
}

export declare class RequestError extends PsmrError {
    readonly outcome: Outcome;
    constructor(code: string, message: string, outcome: Outcome, options?: ErrorOptions);
}

export interface RequestOptions {
    readonly signal?: AbortSignal;
}

type ResultOf<P> = P extends {
    run(tx: never, args: never): infer Result;
} ? AfterJson<Result> : never;

type Runnable = {
    run(tx: never, args: never): unknown;
};

export interface StoreWatchOptions extends WatchOptions {
    readonly initial?: boolean | undefined;
}

export interface Watch extends AsyncIterableIterator<WatchEvent, undefined>, AsyncDisposable {
    readonly revision: bigint | undefined;
    close(): void;
}

export interface WatchEvent {
    readonly revision: bigint;
    readonly changes: readonly Change[];
}

export interface WatchOptions extends RequestOptions {
    readonly after?: bigint | undefined;
}

export type WatchTarget = {
    readonly key: Bytes;
} | Range;

export type { AnyOperation };
export type { Bytes };
export type { Command };
export type { Condition };
export type { Contention };
export type { DeployedModule };
export type { Deployment };
export type { Entry };
export { isolateLookups };
export type { Operation };
export type { Procedure };
export type { Range };
export type { RangeEntry };
export type { RangeOptions };
export type { RangeTx };
export type { Result };
export type { ScanResult };
export type { SerialProcedure };
export type { Transaction };
export type { TransactionResult };
export type { Tx };
