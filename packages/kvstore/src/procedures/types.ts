import type { Bytes, Range } from '../codec/types.js';

export interface TxRangeOptions {
  readonly reverse?: boolean | undefined;
  /** The most entries to give. */
  readonly limit?: number | undefined;
}

/** What a procedure's `run` works through. It takes only the keys that the call has claimed, and ends with the call. */
export interface Tx {
  /** A copy of the value. */
  get(key: Bytes): Uint8Array | undefined;
  getString(key: Bytes): string | undefined;
  /** Without `ttlMs` the key never expires, even if it was going to. */
  put(key: Bytes, value: Bytes, options?: { readonly ttlMs?: number }): void;
  /** Returns whether the key was present. */
  delete(key: Bytes): boolean;
  /** Log time, in milliseconds since 1970. It stands still during a call. */
  now(): number;
  /** From 0 up to 1, and the same on every replica. It can be predicted, so make no secret of it. */
  random(): number;
}

/** The `tx` that `procedure` gives. `Tx` itself has no `range`, so that stand-ins for it stay valid. */
export interface RangeTx extends Tx {
  /**
   * The entries of a range that lies within a claimed prefix, in byte order, as they are asked for.
   * It shows the call's own writes, except for keys that are added after it has begun.
   */
  range(
    range: Range,
    options: TxRangeOptions & { readonly bytes: true },
  ): Iterable<{ key: Uint8Array; value: Uint8Array }>;
  range(
    range: Range,
    options?: TxRangeOptions & { readonly bytes?: false | undefined },
  ): Iterable<{ key: string; value: string }>;
}

/** What a call may touch. What it may write, it may read too. */
export interface Claims {
  readonly read?: readonly Bytes[];
  readonly write?: readonly Bytes[];
  /** Each stands for all keys that begin with it. */
  readonly readPrefix?: readonly Bytes[];
  readonly writePrefix?: readonly Bytes[];
}

/** A procedure with no `keys`. Each call runs alone, and may touch any key. */
export interface SerialProcedure<Args = void, Result = unknown, Store = Tx> {
  /** Synchronous. If it throws, nothing changes. */
  readonly run: (tx: Store, args: Args) => Result;
  /** About how many milliseconds of work a call may do, up to 60,000. The default is 3,000. */
  readonly fuelMs?: number;
}

export interface Procedure<Args = void, Result = unknown, Store = Tx>
  extends SerialProcedure<Args, Result, Store> {
  /** All that `run` may touch, from the arguments alone. */
  readonly keys: (args: Args) => Claims;
}
