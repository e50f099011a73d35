/** A string stands for its UTF-8. */
export type Bytes = Uint8Array | string;

/** A command on one key. It runs alone or inside a transaction. */
export type Operation =
  | { readonly op: 'get'; readonly key: Bytes }
  /** Without `ttlMs` the key never expires, even if it was going to. */
  | { readonly op: 'put'; readonly key: Bytes; readonly value: Bytes; readonly ttlMs?: number }
  | { readonly op: 'del'; readonly key: Bytes }
  /** An absent key counts as 0, and `by` defaults to 1. The key keeps its deadline. */
  | { readonly op: 'incr'; readonly key: Bytes; readonly by?: number | bigint }
  /** A `put` that happens only if the value is `expected`; null expects an absent key. */
  | {
      readonly op: 'cas';
      readonly key: Bytes;
      readonly expected: Bytes | null;
      readonly value: Bytes;
    };

/** An absent key equals nothing, and counts as 0 for `atLeast` and `atMost`. */
export type Condition =
  | { readonly key: Bytes; readonly exists: boolean }
  | { readonly key: Bytes; readonly equals: Bytes }
  | { readonly key: Bytes; readonly notEquals: Bytes }
  | { readonly key: Bytes; readonly atLeast: number | bigint }
  | { readonly key: Bytes; readonly atMost: number | bigint };

/** Runs `commands` if every condition holds, and `otherwise` if not. An error changes nothing. */
export interface Transaction {
  readonly conditions?: readonly Condition[];
  readonly commands: readonly Operation[];
  readonly otherwise?: readonly Operation[];
}

type TransactionCommand = { readonly op: 'txn' } & Transaction;

export type Command =
  | Operation
  | TransactionCommand
  /** One page of the keys that start with `prefix`. `limit` defaults to 1,000 entries. */
  | {
      readonly op: 'scan';
      readonly prefix?: Bytes;
      readonly cursor?: number;
      readonly limit?: number;
    }
  /** For benchmarks: holds the keys of `command` on a worker for a while, then runs it. */
  | {
      readonly op: 'cost';
      readonly sleepUs?: number;
      readonly spinUs?: number;
      readonly command: Operation | TransactionCommand;
    }
  /** Replaces every procedure with those of a bundle. Needs the admin token. */
  | { readonly op: 'deploy'; readonly bundle: string }
  /** Runs a procedure. `args` and the result travel as JSON. */
  | { readonly op: 'call'; readonly name: string; readonly args?: unknown };

export interface Deployment {
  /** 16 hex digits that depend only on the bundle. */
  version: string;
  procedures: string[];
}

export interface TransactionResult {
  /** Whether the conditions held. */
  succeeded: boolean;
  /** One for each operation of the branch that ran. */
  results: Result<Operation>[];
}

export interface ScanResult {
  /** In no useful order. A page may be empty though more follow. */
  entries: { key: Buffer; value: Buffer }[];
  /** Where the next page starts, or 0 after the last. */
  cursor: number;
}

interface Results {
  get: Buffer | undefined;
  put: undefined;
  del: boolean;
  incr: bigint;
  cas: boolean;
  txn: TransactionResult;
  scan: ScanResult;
  deploy: Deployment;
  call: unknown;
}

export type Result<C extends Command> = C extends { readonly command: { readonly op: infer Inner } }
  ? Results[Inner & keyof Results]
  : Results[C['op'] & keyof Results];
