/** A value that an acceptor holds for one slot, and the ballot in which it accepted it. */
export interface Entry {
  readonly ballot: number;
  readonly value: Uint8Array;
}

/** Values accepted for consecutive slots. Each replaces what its slot held; later slots stay. */
export interface Acceptance {
  readonly ballot: number;
  readonly firstSlot: number;
  readonly values: readonly Uint8Array[];
}

/** What an acceptor must never forget, even if its log is damaged. */
export interface Standing {
  readonly promised: number;
  /** The acceptor has lost entries, and must not vote until a leader has given them back. */
  readonly repairing: boolean;
}

/** What an acceptor knows after a restart. Slots count from 1. */
export interface DurableState extends Standing {
  /** The last slot that the snapshot covers; 0 without one. */
  readonly snapshotSlot: number;
  /** The entries of the slots that follow it, with no gap. */
  readonly entries: readonly Entry[];
  /** Slots up to here are known to be chosen. It is at least `snapshotSlot`. */
  readonly commitIndex: number;
}

/** One step of an acceptor's history. A crash keeps a prefix of it, in the order of these fields. */
export interface Changes {
  /**
   * Made durable before the acceptances here, and after all earlier changes. Only while those wait
   * for room may its promise, or its start of a repair, overtake them, so that a snapshot can be
   * committed to make the room.
   */
  readonly standing?: Standing;
  readonly acceptances: readonly Acceptance[];
  /** Stored only along with acceptances: forgetting it is safe. */
  readonly commitIndex: number;
}

export interface SnapshotWriter {
  /** The chunk may be reused once the promise settles. */
  write(chunk: Uint8Array): Promise<void>;
  /**
   * Makes this the replica's snapshot, durably and at one stroke, then drops the log that it covers.
   * It is discarded instead if the replica's snapshot is already at a later slot.
   */
  commit(): Promise<void>;
  abort(): Promise<void>;
}

/** Stays readable when a newer snapshot replaces this one. */
export interface SnapshotReader {
  readonly slot: number;
  readonly sizeBytes: number;
  /** The next chunk, checked and in memory of its own, or undefined after the last. */
  read(): Promise<Uint8Array | undefined>;
  close(): Promise<void>;
}

/** Small named facts that a replica keeps about itself. They outlive its log, and a repair. */
export interface Metadata {
  get(name: string): unknown;
  /** Resolves when the value, which is plain JSON, is durable. `undefined` removes it. */
  set(name: string, value: unknown): Promise<void>;
}

export interface DiskSpace {
  /** What this replica could still write. Space that is set aside for emergencies is not included. */
  readonly freeBytes: number;
  /** What the snapshots that are being written have taken so far. */
  readonly draftBytes: number;
  /** What a snapshot can use beyond `freeBytes`, out of the space that is set aside. */
  readonly snapshotReserveBytes?: number;
  /** An append is waiting until there is room for it. */
  readonly stalled: boolean;
}

/**
 * A replica's disk. Damage is reported as a `PsmrError` with the code `DAMAGED`. Once an `append`
 * has failed, every later one fails too.
 *
 * A full disk is not a failure. An append waits until there is room. A snapshot that does not fit is
 * discarded, and the call that found that out rejects with the code `DISK_FULL`.
 */
export interface Storage {
  /** Without it, a replica forgets at a restart that it has diverged, and what state it began with. */
  readonly metadata?: Metadata;
  /** Without it, nothing is refused for lack of disk space. */
  space?(): Promise<DiskSpace>;
  /** Resolves at the first failure, even of work that nobody awaits. It never rejects. */
  readonly failed: Promise<Error>;
  /** What was on disk at the start. It is handed over once. */
  recover(): DurableState;
  /** Resolves, in the order of the calls, when the changes would survive a power cut. */
  append(changes: Changes): Promise<void>;
  /** Two may be open at once: the replica's own, and one that a peer is sending. */
  createSnapshot(slot: number): Promise<SnapshotWriter>;
  openSnapshot(): Promise<SnapshotReader | undefined>;
  /** Waits for appends under way. */
  close(): Promise<void>;
}
