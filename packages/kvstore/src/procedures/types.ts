import type { Bytes } from '../codec/types.js';

/** What a procedure's `run` works through. It takes only declared keys, and ends with the call. */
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

export interface Procedure<Args = void, Result = unknown> {
  /** Every key that `run` may touch, from the arguments alone. A key under `write` may be read too. */
  readonly keys: (args: Args) => {
    readonly read?: readonly Bytes[];
    readonly write?: readonly Bytes[];
  };
  /** Synchronous. If it throws, nothing changes. */
  readonly run: (tx: Tx, args: Args) => Result;
}
