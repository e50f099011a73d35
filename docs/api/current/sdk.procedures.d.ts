// @psmr/sdk/procedures, as "pnpm surface" reports it.

import { Bytes, Procedure } from '@psmr/kvstore/commands';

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

export declare function bundleProcedures(file: string | URL, options?: {
    readonly sourceMap?: boolean;
}): Promise<string>;

type CallParameters<P, Rest extends unknown[] = [
]> = undefined extends ArgsOf<P> ? [
    args?: ArgsOf<P>,
    ...Rest
] : [
    args: ArgsOf<P>,
    ...Rest
];

type NameIn<File> = {
    [Name in keyof File & string]: File[Name] extends Runnable ? Name : never;
}[keyof File & string];

type ResultOf<P> = P extends {
    run(tx: never, args: never): infer Result;
} ? AfterJson<Result> : never;

type Runnable = {
    run(tx: never, args: never): unknown;
};

export declare class TestStore<File = AnyProcedures> {
    timeMs: number;
    readonly warnings: readonly string[];
    static load<File = AnyProcedures>(file: string | URL): Promise<TestStore<File>>;
    private constructor();
    call<Name extends NameIn<File>>(name: Name, ...[args]: CallParameters<File[Name]>): ResultOf<File[Name]>;
    get(key: Bytes): Buffer | undefined;
    put(key: Bytes, value: Bytes): void;
}

export {};
