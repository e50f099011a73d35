import type { Reader, Writer } from '@psmr/core';

/** How one state machine's commands become bytes, and its replies values. */
export interface Codec<Command, Reply> {
  /** Throws an `InputError` for a command that cannot be sent. */
  write(out: Writer, command: Command): void;
  isReadOnly(command: Command): boolean;
  /** True for a command that changes how the leader judges those after it, such as a deploy. */
  endsMessage?(command: Command): boolean;
  /**
   * Bytes that the machine refuses, or runs without a change. After a lost connection they are sent
   * in place of each write whose outcome has been reported, to keep the numbering whole. Without
   * them the client waits at each such write for those before it, which costs a round trip.
   */
  readonly filler?: Uint8Array;
  /** Called each time that a command is put in a message, be it the first time or a retry. */
  onSend?(command: Command): void;
  /** The reader is on loan: copy what is returned. */
  read(command: Command, reply: Reader): Reply;
}

/** A command, from the moment it is issued until it is settled. */
export interface Pending<Command, Reply> {
  readonly command: Command;
  readonly write: boolean;
  /** Its encoding is `memory[start..end)`. */
  readonly memory: Writer;
  readonly start: number;
  readonly end: number;
  readonly issuedMs: number;
  /** A write's place in its session, or a read's id on this connection. 0 until it is sent. */
  number: number;
  /** A write that was sent on a connection that has since been lost. */
  doubtful: boolean;
  settled: boolean;
  /** It was settled by the leader's result, and not by giving up. */
  answered: boolean;
  resolve(reply: Reply): void;
  reject(error: Error): void;
}
