import { limits } from '@psmr/core';

const KiB = 1024;
const MiB = 1024 * KiB;

/** The bounds on one connection. */
export const respLimits = {
  argumentsMax: 16_384,
  /** The largest command of the store, with room for the framing of its arguments. */
  requestBytesMax: limits.commandBytesMax + MiB,
  inlineBytesMax: 64 * KiB,
  unauthenticatedArgumentsMax: 10,
  unauthenticatedRequestBytesMax: 16 * KiB,
  /** Past either of these, the next command waits for a reply. */
  pendingMax: 256,
  pendingBytesMax: 4 * MiB,
  /** With this much input waiting for the cluster, the socket is no longer read. */
  inputBytesMax: 256 * KiB,
  /** Generous, because many clients write a whole pipeline before they read any of its replies. */
  unreadBytesMax: 64 * MiB,
  unauthenticatedUnreadBytesMax: 128 * KiB,
  /** With this much in unread replies and in the input that waits for them, it is dropped. */
  unreadBytesFatal: 512 * MiB,
  /** A connection may always hold this much in each direction, however much the others hold. */
  smallBytes: 64 * KiB,
  /** Reads whose replies were postponed are run again in groups of about this size. */
  rereadBytesMax: MiB,
  /** A connection that holds more than a little, and stands still this long while others wait, is dropped. */
  stallMs: 10_000,
  queuedMax: 8192,
  /** What a command or a watched key that is kept counts for, beyond its bytes. */
  overheadBytes: 512,
} as const;
