/** A key's value; null for an absent key. */
export type Text = string | null;

/** A whole number, or its decimal text. */
export type Whole = number | string;

export type KeyCommand =
  | { readonly op: 'get'; readonly key: string }
  | { readonly op: 'put'; readonly key: string; readonly value: string }
  | { readonly op: 'del'; readonly key: string }
  | { readonly op: 'incr'; readonly key: string; readonly by?: Whole }
  | { readonly op: 'cas'; readonly key: string; readonly expected: Text; readonly value: string };

/** `get` gives a `Text`, `incr` a `Whole`, `del` and `cas` a boolean, and `put` nothing or null. */
export type KeyResult = Text | Whole | boolean | undefined;

export type Condition =
  | { readonly key: string; readonly exists: boolean }
  | { readonly key: string; readonly equals: string }
  | { readonly key: string; readonly notEquals: string }
  | { readonly key: string; readonly atLeast: Whole }
  | { readonly key: string; readonly atMost: Whole };

export interface Transaction {
  readonly op: 'txn';
  readonly conditions?: readonly Condition[];
  readonly commands: readonly KeyCommand[];
  readonly otherwise?: readonly KeyCommand[];
  readonly result?: { readonly succeeded: boolean; readonly results: readonly KeyResult[] };
}

/** One request as its client saw it. It has a `result` only if its outcome is `ok`. */
export type Operation = {
  /** Only for explanations. */
  readonly client?: number | string;
  /** In any unit, on one clock. An operation precedes those that start strictly after its end. */
  readonly start: number;
  /** Needed only for `ok`. */
  readonly end?: number;
  /** An `unknown` operation may take effect at any time after its start, or never. */
  readonly outcome: 'ok' | 'not-applied' | 'unknown';
} & ((KeyCommand & { readonly result?: KeyResult }) | Transaction);

export interface CheckOptions {
  /** What the keys held before the first operation. Others were absent. */
  readonly initial?: ReadonlyMap<string, string>;
  /** Bounds the search, beyond an allowance for each operation. A unit takes some tens of ns. */
  readonly effortMax?: number;
}

export interface Finding {
  readonly verdict: 'not-linearizable' | 'undecided';
  readonly explanation: string;
}

export interface Report {
  readonly verdict: 'linearizable' | Finding['verdict'];
  /** A few lines for people. */
  readonly explanation: string;
  readonly operations: number;
  readonly keys: number;
  /**
   * Keys that share transactions and were too much to search together. Each is linearizable by
   * itself, but a transaction that was seen half done would go unnoticed.
   */
  readonly keysCheckedAlone: number;
}
