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
