import type { AccessSet } from './access-set.js';
import type { Reader } from './reader.js';
import type { Shared } from './shared.js';
import type { Writer } from './writer.js';

/** Where a command stands in the log. It is the same on every replica, and on loan. */
export interface LogPosition {
  /** The leader's clock when it proposed the command's batch. It never goes back. */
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
   */
  execute(command: Reader, reply: Writer, position: LogPosition): void;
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
}

/** What a replica needs. It calls `summary`, `snapshot` and `restore` only while no command runs. */
export interface StateMachine extends Executable {
  /**
   * Lets the leader refuse, with an `InputError`, a command that `access` accepted. The refusal is
   * logged in the command's place, so unlike `access` it may depend on this replica's settings.
   *
   * It may instead return another command to run in this one's place. If that one only reads, it is
   * not logged. The state that `admit` sees includes each `writeAll` of an earlier message.
   */
  admit?(command: Reader, caller: { readonly admin: boolean }): Uint8Array | undefined;
  /** For state that changes with time, such as keys that expire. */
  readonly upkeep?: Upkeep;
  /** Must be quick: it is called every few seconds. */
  summary(): StateSummary;
  /**
   * The state as it is at this call. Chunks are pulled later, while commands run again, and each is
   * on loan until the next pull. The caller ends with `return`, whether it pulled all or none.
   */
  snapshot(): Iterator<Uint8Array>;
  /** Replaces the whole state with the one that `snapshot` gave, in the same chunks. */
  restore(chunks: AsyncIterable<Uint8Array>): Promise<void>;
}
