/** A string stands for its UTF-8. */
export type Bytes = Uint8Array | string;

/** The keys that begin with `prefix`, or those from `from`, which is included, up to `to`, which is not. */
export type Range =
  | { readonly prefix: Bytes; readonly from?: undefined; readonly to?: undefined }
  | {
      readonly prefix?: undefined;
      readonly from?: Bytes | undefined;
      readonly to?: Bytes | undefined;
    };

export interface RangeOptions {
  readonly reverse?: boolean | undefined;
  /** The most entries to give. */
  readonly limit?: number | undefined;
  /** Leaves the values empty. */
  readonly keysOnly?: boolean | undefined;
}

/** A command on revisions or ranges. It runs alone or inside a transaction. */
export type OrderOperation =
  /** A key's value with its revision and its time to live. */
  | { readonly op: 'entry'; readonly key: Bytes }
  /** One page of a range, in byte order. `limit` defaults to 1,000 entries. */
  | ({ readonly op: 'range' } & Range & RangeOptions)
  /** Removes one page of a range. One that covers every key needs `all`. */
  | ({ readonly op: 'delRange'; readonly all?: boolean | undefined } & Range);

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

export type AnyOperation = Operation | OrderOperation;

/** An absent key equals nothing, and counts as 0 for `atLeast` and `atMost`. */
export type Condition =
  | { readonly key: Bytes; readonly exists: boolean }
  | { readonly key: Bytes; readonly equals: Bytes }
  | { readonly key: Bytes; readonly notEquals: Bytes }
  | { readonly key: Bytes; readonly atLeast: number | bigint }
  | { readonly key: Bytes; readonly atMost: number | bigint }
  /** The key was last written at this revision. An absent key has revision 0. */
  | { readonly key: Bytes; readonly revision: bigint };

/** Runs `commands` if every condition holds, and `otherwise` if not. An error changes nothing. */
export interface Transaction<Op extends AnyOperation = Operation> {
  readonly conditions?: readonly Condition[];
  readonly commands: readonly Op[];
  readonly otherwise?: readonly Op[];
}

type TransactionCommand = { readonly op: 'txn' } & Transaction<AnyOperation>;

/** What the library's watches, held keys and locks are made of. */
export type LeaseCommand =
  /** Gives a revision that lies between those of this client's earlier and later writes. */
  | { readonly op: 'now' }
  /** Puts the key that consists of `prefix` and its own revision, as 19 digits. */
  | {
      readonly op: 'enqueue';
      readonly prefix: Bytes;
      readonly value: Bytes;
      readonly ttlMs: number;
    }
  /** Lets each key that expires, and that still has its revision, last for at least `ttlMs` more. */
  | {
      readonly op: 'renew';
      readonly keys: readonly { readonly key: Bytes; readonly revision: bigint }[];
      readonly ttlMs: number;
    };

export type Command =
  | AnyOperation
  | LeaseCommand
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
      readonly command: AnyOperation | TransactionCommand;
    }
  /** Replaces one module with a bundle. Without `module` it is the unnamed one. Needs the admin token. */
  | { readonly op: 'deploy'; readonly bundle: string; readonly module?: string | undefined }
  /** Removes one module. Needs the admin token. */
  | { readonly op: 'undeploy'; readonly module?: string | undefined }
  /** Lists the modules. */
  | { readonly op: 'procedures' }
  /** Says what made commands wait on the leader. The first one starts the count. Needs the admin token. */
  | { readonly op: 'top' }
  /** Runs a procedure. `args` and the result travel as JSON. */
  | { readonly op: 'call'; readonly name: string; readonly args?: unknown };

export interface Deployment {
  /** 16 hex digits that depend only on the bundle. */
  version: string;
  procedures: string[];
  /** One line for each top-level variable that a call can change. It is absent if there is none. */
  warnings?: string[];
}

export interface DeployedModule {
  /** Empty for the unnamed module. */
  module: string;
  version: string;
  procedures: string[];
  /** False for code that was deployed while the cluster was at level 1. Its calls have no limit. */
  metered: boolean;
}

/** A sample of the commands of one second. Each list has the worst first. */
export interface Contention {
  commands: number;
  /** How many of them could not run at once. */
  waited: number;
  keys: { name: string; waits: number }[];
  /** The empty prefix stands for a command that runs alone. */
  prefixes: { name: string; waits: number }[];
  procedures: { name: string; waits: number }[];
}

export interface TransactionResult<Value = Result<Operation>> {
  /** Whether the conditions held. */
  succeeded: boolean;
  /** One for each operation of the branch that ran. */
  results: Value[];
}

export interface ScanResult {
  /** In no useful order. A page may be empty though more follow. */
  entries: { key: Buffer; value: Buffer }[];
  /** Where the next page starts, or 0 after the last. */
  cursor: number;
}

export interface Entry {
  value: Buffer;
  /** Grows with each write of the key, and is the same on every replica. */
  revision: bigint;
  /** How long the key has left in log time, if it expires. */
  ttlMs: number | undefined;
}

export interface RangeEntry {
  key: Buffer;
  value: Buffer;
  revision: bigint;
}

export interface RangeResult {
  /** A page may be empty though more follow. */
  entries: RangeEntry[];
  /** If more keys follow: the next page's `from`, or in reverse its `to`. */
  next: Buffer | undefined;
}

export interface DelRangeResult {
  removed: number;
  /** If more keys follow: the next step's `from`. */
  next: Buffer | undefined;
}

interface Results {
  now: bigint;
  /** `previous` is the key before the new one, unless that is the first. */
  enqueue: { revision: bigint; previous: Buffer | undefined };
  /** The places in `keys` of those that are gone or have been written. */
  renew: { lost: number[] };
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

export type Result<C extends Command> = C extends { readonly command: { readonly op: infer Inner } }
  ? Results[Inner & keyof Results]
  : Results[C['op'] & keyof Results];
