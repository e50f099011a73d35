import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';

/**
 * Gives the operating system as much of `bytes[start..end)` as it takes at once, and returns how much
 * that was. Pass the rest to `socket.write`, which also reports any error.
 *
 * It spares the stream's bookkeeping, which for a small write costs as much as the system call. It
 * takes nothing from a socket that is encrypted, has writes waiting, or has no descriptor.
 */
export function writeNow(socket: Socket, bytes: Uint8Array, start: number, end: number): number {
  const fd = (socket as { _handle?: { fd?: number } | null })._handle?.fd ?? -1;
  const idle = socket.writable && !socket.connecting && socket.writableLength === 0;
  if (fd < 0 || !idle || 'encrypted' in socket) return 0;
  try {
    return writeSync(fd, bytes, start, end - start);
  } catch {
    return 0;
  }
}
