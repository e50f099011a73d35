// Writes straight to a socket's file descriptor. That spares the stream's bookkeeping, which for a
// small write costs as much as the system call.
//
// This file is also `@psmr/transport-tcp/internal`, for `@psmr/resp` alone. It is no part of the
// public API, and may change in any release.

import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

/** Node keeps the handle private, so every use of it here can do without it. */
interface SocketWithHandle {
  readonly _handle?: { readonly fd?: number } | null;
}

const NO_DESCRIPTOR = -1;

/**
 * The descriptor to give to `writeNow`. It is negative if the socket is encrypted, is still
 * connecting or has none. Asking calls into Node, so a caller may keep that of a connected socket.
 */
export function descriptorOf(socket: Socket): number {
  if (socket.connecting || 'encrypted' in socket) return NO_DESCRIPTOR;
  return (socket as SocketWithHandle)._handle?.fd ?? NO_DESCRIPTOR;
}

/**
 * Gives the operating system as much of `bytes[start..end)` as it takes at once, and returns how much
 * that was. Pass the rest to `socket.write`, which also reports any error.
 *
 * Call it only while the socket's stream has no writes waiting, or these bytes would overtake them.
 */
export function writeNow(
  socket: Socket,
  descriptor: number,
  bytes: Uint8Array,
  start: number,
  end: number,
): number {
  // A socket gives up its handle as it closes, and a kept descriptor may then be another file's.
  if (descriptor < 0 || !(socket as SocketWithHandle)._handle) return 0;
  try {
    return writeSync(descriptor, bytes, start, end - start);
  } catch {
    return 0;
  }
}
