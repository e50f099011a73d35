// The ways in which bytes get from a socket to a connection.

import { Socket, type SocketConstructorOpts } from 'node:net';
import { type Memory, memoryOf } from '@psmr/core';

/** The bytes are on loan. */
export type Receiver = (memory: Memory, length: number) => void;

const shared = memoryOf(Buffer.allocUnsafeSlow(64 * 1024));

export function readAsStream(socket: Socket, receive: Receiver): Socket {
  return socket.on('data', (chunk: Buffer) => receive(memoryOf(chunk), chunk.length)).resume();
}

/**
 * Returns a socket to use instead of one that has just been accepted, and is still paused. It reads
 * into one shared buffer, where a stream allocates for each read. Node has that option only when a
 * socket is constructed, so the handle moves to a new one; where it has no such handle, it streams.
 */
export function readInPlace(accepted: Socket, receive: Receiver): Socket {
  const owner = accepted as Socket & { _handle?: { useUserBuffer?: unknown } | null };
  const handle = owner._handle;
  if (typeof handle?.useUserBuffer !== 'function') return readAsStream(accepted, receive);
  owner._handle = null;
  accepted.destroy();
  const callback = (length: number): boolean => {
    receive(shared, length);
    return true;
  };
  const options = { handle, allowHalfOpen: true, onread: { buffer: shared.bytes, callback } };
  return new Socket(options as SocketConstructorOpts);
}
