// Bundles get this file in place of the whole sdk, so it must import nothing but types.

import type { Procedure, RangeTx, SerialProcedure } from '@psmr/kvstore/commands';

/** Gives a procedure its types, and does nothing else. Annotate the arguments of `keys`. */
export function procedure<Args = void, Result = void>(
  definition: Procedure<Args, Result, RangeTx>,
): Procedure<Args, Result>;
/** With no `keys`, each call runs alone and may touch any key. Annotate the arguments of `run`. */
export function procedure<Args = void, Result = void>(
  definition: SerialProcedure<Args, Result, RangeTx> & { readonly keys?: undefined },
): SerialProcedure<Args, Result>;
export function procedure(definition: object): object {
  return definition;
}

type Runnable = { run(tx: never, args: never): unknown };

/** Stands for a procedures file whose types are not given. */
export type AnyProcedures = Record<string, Procedure<unknown, unknown>>;

export type NameIn<File> = {
  [Name in keyof File & string]: File[Name] extends Runnable ? Name : never;
}[keyof File & string];

type ArgsOf<P> = P extends {
  keys(args: infer ForKeys): unknown;
  run(tx: never, args: infer ForRun): unknown;
}
  ? ForKeys & ForRun
  : P extends { run(tx: never, args: infer ForRun): unknown }
    ? ForRun
    : never;

/** The arguments may be left out where the procedure takes none. */
export type CallParameters<P, Rest extends unknown[] = []> =
  undefined extends ArgsOf<P> ? [args?: ArgsOf<P>, ...Rest] : [args: ArgsOf<P>, ...Rest];

export type ResultOf<P> = P extends { run(tx: never, args: never): infer Result }
  ? AfterJson<Result>
  : never;

type AfterJson<Value> = Value extends { toJSON(): infer Json }
  ? Json
  : Value extends object
    ? { [Field in keyof Value]: AfterJson<Value[Field]> }
    : Value;
