import type { AccessSet } from './access-set.js';
import type { Publisher } from './publisher.js';
import type { Reader } from './reader.js';
import type { Shared } from './shared.js';
import type { Writer } from './writer.js';

/** Where a command stands in the log. It is the same on every replica, and on loan. */
export interface LogPosition {
  /**
   * The cluster's clock when the leader proposed the command's batch. It never goes back, unless the
   * state machine has `upkeep.rewind` and an operator asks for it.
   */
  readonly timeMs: number;
  readonly slot: number;
  /** The command's place within its batch. */
  readonly offset: number;
}

/** The part of a state machine that runs on any thread. */
export interface CommandRunner {
  /**
   * Runs a command that `access` accepted. State and reply must depend only on the command, its
   * position and the keys it declared. To refuse, change nothing and throw an `InputError`.
   *
   * Replies are remembered for retries, so an empty one is the cheapest.
   *
   * A command that declared a write may tell watchers what it has changed, through `events`. That too
   * must be the same on every replica. It is dropped if the command is refused.
   */
  execute(command: Reader, reply: Writer, position: LogPosition, events?: Publisher): void;
}

/** Lets a state machine see which of its commands have to wait. */
export interface ContentionProbe {
  /** While this is false, the probe costs nothing. */
  readonly wanted: boolean;
  /** Sees a command just before it is scheduled. `isFree` says whether some claims could run at once. */
  observe(command: Reader, isFree: (access: AccessSet) => boolean): void;
}

/** What an executor needs. */
export interface Executable extends CommandRunner {
  /**
   * Checks a command's form and declares its keys, judging by its bytes alone. It throws an
   * `InputError` for a bad command.
   */
  access(command: Reader, access: AccessSet): void;
  /** Lets workers attach a `CommandRunner`. Without it, every command runs on the main thread. */
  share?(): Shared;
  readonly contention?: ContentionProbe;
}

export interface StateSummary {
  /** Equal on two replicas exactly when their states are, barring a hash collision. */
  readonly digest: string;
  readonly keys: number;
}

/** Log time stands still unless something is logged. This tells an idle leader when to move it. */
export interface Upkeep {
  /** The earliest time at which something is due, or Infinity. Quick, and safe while commands run. */
  dueMs(): number;
  /** Logged by the leader, again and again, for as long as something is due. */
  readonly command: Uint8Array;
  /**
   * Lets an operator set back a log time that has run ahead. Returns a command that moves every
   * deadline earlier by that much. It runs alone, and its position already has the new time.
   */
  rewind?(byMs: number): Uint8Array;
  /**
   * Log time leaps when a clock is stepped or another replica leads. This returns a command that moves
   * later by that much whatever must not end early by the true time. It is the first to see the new time.
   */
  postpone?(byMs: number): Uint8Array;
}

/** What the leader knows when it admits a command. */
export interface AdmissionContext {
  /** The client gave the admin token. */
  readonly admin: boolean;
  /** The disks have no room for a state whose `sizeBytes` is above this. Refuse what would grow it. */
  readonly stateBytesMax?: number;
  /**
   * Throws an `InputError` that names the replicas to upgrade, if the command may be logged and the
   * cluster's level is below this. Level 1 is the first release.
   */
  requireLevel?(level: number, feature: string): void;
  /** The leader's own clock, for measuring spans of time. */
  readonly monotonicMs?: number;
}

/** Moves the slow part of `admit` to a worker. That writes a note for each command, and `admit` gets the note. */
export interface Preparation {
  /** Whether a write needs a note. Quick, and by its bytes and `caller.admin` alone. */
  isNeeded(command: Reader, caller: AdmissionContext): boolean;
  /**
   * Takes commands that `access` has accepted, as one `bin` after another. Returns a command that claims
   * no key and is not logged. Its reply has a `bin` with the note for the first of them, and for any that follow.
   */
  commandFor(commands: Uint8Array, caller: AdmissionContext): Uint8Array;
  /** Holds a client's command back until some of the `reservations` have been given back. */
  mustWait?(note: Reader): boolean;
}

/** The room that `admit` has set aside for commands that have not run yet. */
export interface Reservations {
  /** Nothing more may be admitted until some room has been given back. False if none is set aside. */
  readonly exhausted: boolean;
  /**
   * Takes over what was set aside since the last call. The leader calls the returned function once,
   * when those commands have all run or it has stopped leading.
   */
  take(): () => void;
}

/** Work on one replica's copy of the state. It shows in no digest and no reply. */
export interface Maintenance {
  /**
   * Checks a little more of the state, and throws a `PsmrError` with the code `STATE_DAMAGED` if it
   * is damaged. It is called every few ticks, while commands run.
   */
  scrub(): void;
  /** Whether `compact` has work to do. Quick, and safe while commands run. */
  readonly compactionDue: boolean;
  /** Works for a few milliseconds. No command runs meanwhile, but a snapshot may be open. */
  compact(): void;
}

/** Checks a snapshot without loading it. Both methods throw a `PsmrError` if it is damaged. */
export interface SnapshotCheck {
  add(chunk: Uint8Array): void;
  finish(): void;
}

/** What a replica needs. It calls `summary`, `snapshot` and `restore` only while no command runs. */
export interface StateMachine extends Executable {
  /**
   * Lets the leader refuse, with an `InputError`, a command that `access` accepted. The refusal is
   * logged in the command's place, so unlike `access` it may depend on this replica's settings.
   *
   * It may instead return another command to run in this one's place. If that one only reads, it is
   * not logged. The state that `admit` sees includes each `writeAll` of an earlier message.
   *
   * `note` comes with a command for which `preparation` needs one. For a read it is empty.
   */
  admit?(command: Reader, caller: AdmissionContext, note?: Reader): Uint8Array | undefined;
  readonly preparation?: Preparation;
  readonly reservations?: Reservations;
  /**
   * Says that an admitted command may run soon, so that the memory which several will need can be
   * brought into the processor's cache at once. It must change nothing, and other commands may be running.
   */
  prefetch?(command: Reader): void;
  /** About what a snapshot would take now, and not less. Quick, and safe while commands run. */
  readonly sizeBytes?: number;
  readonly maintenance?: Maintenance;
  /** For state that changes with time, such as keys that expire. */
  readonly upkeep?: Upkeep;
  /** Must be quick: it is called every few seconds. */
  summary(): StateSummary;
  /**
   * The state as it is at this call. Chunks are pulled later, while commands run again, and each is
   * on loan until the next pull. The caller ends with `return`, whether it pulled all or none.
   */
  snapshot(): Iterator<Uint8Array>;
  /** Lets a replica check a peer's snapshot before it gives up its own state for it. */
  checkSnapshot?(): SnapshotCheck;
  /** Replaces the whole state with the one that `snapshot` gave, in the same chunks. */
  restore(chunks: AsyncIterable<Uint8Array>): Promise<void>;
}
