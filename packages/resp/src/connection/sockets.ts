// The ways in which bytes get from a socket to a connection.

import { Socket, type SocketConstructorOpts } from 'node:net';
import { type Memory, memoryOf } from '@psmr/core';

export interface Receiver {
  /** The bytes are valid only during the call. */
  receive(memory: Memory, length: number): void;
}

/** What Node keeps of a socket for itself. Code that uses it has a way to do without. */
interface Internals {
  _handle?: Handle | null;
}

interface Handle {
  readonly useUserBuffer?: unknown;
  readonly writeQueueSize?: number;
  /** The handle that a TLS handle writes to. */
  readonly _parent?: Handle;
}

const shared = memoryOf(Buffer.allocUnsafeSlow(64 * 1024));

function handleOf(socket: Socket): Internals['_handle'] {
  return (socket as Internals)._handle;
}

/** How much of the socket's writes the system has not taken yet. Unlike the stream's, it falls in mid-write. */
export function queuedBytesOf(socket: Socket): number {
  const handle = handleOf(socket);
  return (handle?._parent ?? handle)?.writeQueueSize ?? 0;
}

export function readAsStream(socket: Socket, open: (socket: Socket) => Receiver): void {
  const receiver = open(socket);
  socket.on('data', (chunk: Buffer) => receiver.receive(memoryOf(chunk), chunk.length)).resume();
}

/**
 * Opens a socket in place of one that has just been accepted, and is still paused. It reads into
 * one shared buffer, where a stream allocates for each read. Node has that option only when a
 * socket is constructed, so the handle moves to a new one; where it has no such handle, it streams.
 */
export function readInPlace(accepted: Socket, open: (socket: Socket) => Receiver): void {
  const handle = handleOf(accepted);
  if (typeof handle?.useUserBuffer !== 'function') {
    readAsStream(accepted, open);
    return;
  }
  (accepted as Internals)._handle = null;
  accepted.destroy();
  const callback = (length: number): boolean => {
    receiver.receive(shared, length);
    return true;
  };
  const options = { handle, allowHalfOpen: true, onread: { buffer: shared.bytes, callback } };
  const receiver = open(new Socket(options as SocketConstructorOpts));
}
