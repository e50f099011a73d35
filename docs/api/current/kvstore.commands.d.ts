// @psmr/kvstore/commands, as "pnpm surface" reports it.

import { Reader, Writer } from '@psmr/core';

export type AnyOperation = Operation | OrderOperation;

export declare const BUNDLE_HEADER = "// psmr procedures 1";

export type Bytes = Uint8Array | string;

export declare function checkJsonNumbers(json: string): void;

interface Claims {
    readonly read?: readonly Bytes[];
    readonly write?: readonly Bytes[];
    readonly readPrefix?: readonly Bytes[];
    readonly writePrefix?: readonly Bytes[];
}

export type Command = AnyOperation | LeaseCommand | TransactionCommand | {
    readonly op: 'scan';
    readonly prefix?: Bytes;
    readonly cursor?: number;
    readonly limit?: number;
} | {
    readonly op: 'cost';
    readonly sleepUs?: number;
    readonly spinUs?: number;
    readonly command: AnyOperation | TransactionCommand;
} | {
    readonly op: 'deploy';
    readonly bundle: string;
    readonly module?: string | undefined;
} | {
    readonly op: 'undeploy';
    readonly module?: string | undefined;
} | {
    readonly op: 'procedures';
} | {
    readonly op: 'top';
} | {
    readonly op: 'call';
    readonly name: string;
    readonly args?: unknown;
};

export type Condition = {
    readonly key: Bytes;
    readonly exists: boolean;
} | {
    readonly key: Bytes;
    readonly equals: Bytes;
} | {
    readonly key: Bytes;
    readonly notEquals: Bytes;
} | {
    readonly key: Bytes;
    readonly atLeast: number | bigint;
} | {
    readonly key: Bytes;
    readonly atMost: number | bigint;
} | {
    readonly key: Bytes;
    readonly revision: bigint;
};

export interface Contention {
    commands: number;
    waited: number;
    keys: {
        name: string;
        waits: number;
    }[];
    prefixes: {
        name: string;
        waits: number;
    }[];
    procedures: {
        name: string;
        waits: number;
    }[];
}

export interface DelRangeResult {
    removed: number;
    next: Buffer | undefined;
}

export interface DeployedModule {
    module: string;
    version: string;
    procedures: string[];
    metered: boolean;
}

export interface Deployment {
    version: string;
    procedures: string[];
    warnings?: string[];
}

export declare function endsOf({ prefix, from, to }: Range): RangeEnds;

export interface Entry {
    value: Buffer;
    revision: bigint;
    ttlMs: number | undefined;
}

export declare function isReadOnly(command: Command): boolean;

export type LeaseCommand = {
    readonly op: 'now';
} | {
    readonly op: 'enqueue';
    readonly prefix: Bytes;
    readonly value: Bytes;
    readonly ttlMs: number;
} | {
    readonly op: 'renew';
    readonly keys: readonly {
        readonly key: Bytes;
        readonly revision: bigint;
    }[];
    readonly ttlMs: number;
};

export declare const lockKeys: {
    readonly prefix: 'psmr/locks/';
    readonly digits: 19;
};

export type Operation = {
    readonly op: 'get';
    readonly key: Bytes;
} | {
    readonly op: 'put';
    readonly key: Bytes;
    readonly value: Bytes;
    readonly ttlMs?: number;
} | {
    readonly op: 'del';
    readonly key: Bytes;
} | {
    readonly op: 'incr';
    readonly key: Bytes;
    readonly by?: number | bigint;
} | {
    readonly op: 'cas';
    readonly key: Bytes;
    readonly expected: Bytes | null;
    readonly value: Bytes;
};

export type OrderOperation = {
    readonly op: 'entry';
    readonly key: Bytes;
} | ({
    readonly op: 'range';
} & Range & RangeOptions) | ({
    readonly op: 'delRange';
    readonly all?: boolean | undefined;
} & Range);

export interface Procedure<Args = void, Result = unknown, Store = Tx> extends SerialProcedure<Args, Result, Store> {
    readonly keys: (args: Args) => Claims;
}

export type Range = {
    readonly prefix: Bytes;
    readonly from?: undefined;
    readonly to?: undefined;
} | {
    readonly prefix?: undefined;
    readonly from?: Bytes | undefined;
    readonly to?: Bytes | undefined;
};

interface RangeEnds {
    readonly from: Uint8Array;
    readonly to: Uint8Array | undefined;
}

export interface RangeEntry {
    key: Buffer;
    value: Buffer;
    revision: bigint;
}

export interface RangeOptions {
    readonly reverse?: boolean | undefined;
    readonly limit?: number | undefined;
    readonly keysOnly?: boolean | undefined;
}

export interface RangeResult {
    entries: RangeEntry[];
    next: Buffer | undefined;
}

export interface RangeTx extends Tx {
    range(range: Range, options: TxRangeOptions & {
        readonly bytes: true;
    }): Iterable<{
        key: Uint8Array;
        value: Uint8Array;
    }>;
    range(range: Range, options?: TxRangeOptions & {
        readonly bytes?: false | undefined;
    }): Iterable<{
        key: string;
        value: string;
    }>;
}

export declare function readResult<C extends Command>(command: C, reply: Reader): Result<C>;

export type Result<C extends Command> = C extends {
    readonly command: {
        readonly op: infer Inner;
    };
} ? Results[Inner & keyof Results] : Results[C['op'] & keyof Results];

interface Results {
    now: bigint;
    enqueue: {
        revision: bigint;
        previous: Buffer | undefined;
    };
    renew: {
        lost: number[];
    };
    entry: Entry | undefined;
    range: RangeResult;
    delRange: DelRangeResult;
    get: Buffer | undefined;
    put: undefined;
    del: boolean;
    incr: bigint;
    cas: boolean;
    txn: TransactionResult;
    scan: ScanResult;
    deploy: Deployment;
    undeploy: undefined;
    procedures: DeployedModule[];
    top: Contention;
    call: unknown;
}

export interface ScanResult {
    entries: {
        key: Buffer;
        value: Buffer;
    }[];
    cursor: number;
}

export interface SerialProcedure<Args = void, Result = unknown, Store = Tx> {
    readonly run: (tx: Store, args: Args) => Result;
    readonly fuelMs?: number;
}

export declare const storeLimits: {
    readonly keyBytesMax: number;
    readonly valueBytesMax: number;
    readonly ttlMsMax: number;
    readonly scanEntriesMax: 10000;
    readonly rangeKeysMax: 10000;
    readonly delRangeKeysMax: 4096;
    readonly costUsMax: 1000000;
    readonly bundleBytesMax: number;
    readonly codeBytesMax: number;
    readonly modulesMax: 64;
    readonly proceduresMax: 256;
    readonly procedureNameBytesMax: 128;
    readonly jsonBytesMax: number;
    readonly callKeyBytesMax: number;
    readonly callChangesMax: 16384;
    readonly callWriteBytesMax: number;
};

export interface Transaction<Op extends AnyOperation = Operation> {
    readonly conditions?: readonly Condition[];
    readonly commands: readonly Op[];
    readonly otherwise?: readonly Op[];
}

type TransactionCommand = {
    readonly op: 'txn';
} & Transaction<AnyOperation>;

export interface TransactionResult<Value = Result<Operation>> {
    succeeded: boolean;
    results: Value[];
}

export interface Tx {
    get(key: Bytes): Uint8Array | undefined;
    getString(key: Bytes): string | undefined;
    put(key: Bytes, value: Bytes, options?: {
        readonly ttlMs?: number;
    }): void;
    delete(key: Bytes): boolean;
    now(): number;
    random(): number;
}

interface TxRangeOptions {
    readonly reverse?: boolean | undefined;
    readonly limit?: number | undefined;
}

export declare function writeCommand(writer: Writer, command: Command): void;

export {};
