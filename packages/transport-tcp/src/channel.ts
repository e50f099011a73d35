import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { type Connection, type ConnectionListener, InputError, PsmrError } from '@psmr/core';
import { asError, remoteError, socketError, unreachable } from './errors.js';
import type { FrameLimits } from './frame.js';
import { FrameParser } from './frame-parser.js';
import { Outbox } from './outbox.js';
import type { ReceiveBudget, Receiver } from './receive-budget.js';
import { slowToResolve } from './resolver.js';

const CONGESTED_BYTES = 1024 * 1024;
/** How long a closed connection waits for the other end to take what was sent. */
const LINGER_MS = 5000;
/** The system frees its send buffer in steps of up to a megabyte, which a slow reader takes long over. */
const PROGRESS_GAP_MS_MAX = 30_000;

/** What the channels of one transport share. */
export interface ChannelOwner {
  bytesReceived: number;
  bytesSent: number;
  /** Takes what a listener threw, other than an `InputError`. */
  onFault(error: Error): void;
}

/** A socket that carries messages: one at a time by `receive` in the handshake, then by `listen`. */
export class Channel implements Connection, Receiver {
  readonly socket: Socket;
  /** The other end, for messages. */
  readonly address: string;
  congested = false;
  /** Set when any byte arrives, and cleared by whoever watches for silence. */
  heard = false;
  bytesReceived = 0;
  /** The handshake is over. */
  established = false;
  /** The host name that a dial still waits to have resolved. */
  resolving: string | undefined = undefined;
  /** Called for each message of the handshake. */
  onHandshakeStep: (() => void) | undefined = undefined;
  private readonly owner: ChannelOwner;
  private readonly parser = new FrameParser();
  private readonly outbox: Outbox;
  /** While there is none, messages and the news of a close wait. */
  private listener: ConnectionListener | undefined = undefined;
  private unsentBytesMax = CONGESTED_BYTES;
  private paused = false;
  private socketPaused = false;
  private delivering = true;
  private sending = true;
  /** Nothing more will arrive or leave, so `onClose` is due after the messages that are left. */
  private over = false;
  private error: Error | undefined = undefined;

  constructor(socket: Socket, address: string, owner: ChannelOwner) {
    this.socket = socket;
    this.address = address;
    this.owner = owner;
    this.outbox = new Outbox(socket, (bytes) => this.onSent(bytes));
    socket.on('data', (chunk: Buffer) => this.onBytes(chunk, chunk.length, false));
    socket.on('error', (error) => {
      if (this.sending) this.error = socketError(address, error, socket instanceof TLSSocket);
      this.sending = false;
    });
    socket.on('end', () => {
      this.stopSending();
      this.onOver();
    });
    socket.on('close', () => this.onOver());
  }

  get unsentBytes(): number {
    return this.outbox.unsentBytes;
  }

  /** When the other end last made room for bytes that were waiting. */
  get progressAtMs(): number {
    return this.outbox.progressAtMs;
  }

  get midFrame(): boolean {
    return this.parser.midFrame;
  }

  /** A client that has stopped reading its replies is to blame for the pause that follows. */
  get heldBack(): boolean {
    return this.paused && (!this.congested || this.beingRead);
  }

  private get beingRead(): boolean {
    return performance.now() - this.progressAtMs <= PROGRESS_GAP_MS_MAX;
  }

  /** The error of a dial that has run out of time, which names what it was waiting for. */
  lateError(cause?: unknown): PsmrError {
    const { address, resolving } = this;
    if (resolving) return unreachable(address, slowToResolve(resolving), cause);
    const why = this.socket.connecting ? '' : ', though it accepted the connection';
    return unreachable(address, `it did not answer in time${why}`, cause);
  }

  receive(): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.listen({
        onMessage: (message) => {
          this.listener = undefined;
          this.onHandshakeStep?.();
          resolve(message);
        },
        onDrain() {},
        onClose: (error) => reject(error ?? unreachable(this.address, 'it closed the connection')),
      });
    });
  }

  /** Lifts the limits of the handshake. */
  widen(frames: FrameLimits, unsentBytesMax: number): void {
    this.established = true;
    this.onHandshakeStep = undefined;
    this.parser.limits = frames;
    this.unsentBytesMax = unsentBytesMax;
  }

  receiveWithin(budget: ReceiveBudget): void {
    this.parser.room = {
      grow: (heldBytes, frameBytes) => budget.grow(this, heldBytes, frameBytes),
      release: () => budget.release(this),
    };
  }

  listen(listener: ConnectionListener): void {
    this.listener = listener;
    process.nextTick(this.deliver);
  }

  send(message: unknown): void {
    if (!this.sending) return;
    if (this.unsentBytes > this.unsentBytesMax) {
      const why = `${this.address} left over ${this.unsentBytesMax} bytes unread; it must read as it sends`;
      this.destroy(new PsmrError('TOO_SLOW', why));
      return;
    }
    this.outbox.add(message);
    if (this.unsentBytes > this.congestedBytes) this.congested = true;
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    if (!this.paused) return;
    this.paused = false;
    process.nextTick(this.deliver);
  }

  close(): void {
    this.delivering = false;
    this.stopSending();
    process.nextTick(this.deliver);
  }

  /** Closes because of `error`, which the other end is told if it is to blame. */
  fail(error: Error): void {
    if (!this.delivering) return;
    this.error = error;
    if (error instanceof InputError && this.sending) {
      this.outbox.add(['error', error.code, error.message]);
    }
    this.close();
  }

  /** Closes at once, and drops what is unsent. */
  destroy(error?: Error): void {
    if (this.delivering) this.error ??= error;
    this.delivering = this.sending = false;
    this.socket.destroy();
    process.nextTick(this.deliver);
  }

  onBytes(chunk: Buffer, length: number, borrowed: boolean): void {
    this.owner.bytesReceived += length;
    this.bytesReceived += length;
    this.heard = true;
    if (!this.delivering) return;
    this.parser.feed(chunk, length, borrowed);
    this.deliver();
    if (this.parser.midFrame) this.reportProgress();
  }

  onRoom(): void {
    process.nextTick(this.deliver);
  }

  /** The listener can then assure the client that its frame is not forgotten. */
  onWaiting(): void {
    this.reportProgress();
  }

  onStalled(stallMs: number): void {
    const why = `the client stalled in mid-frame for ${stallMs} ms while others waited for its memory; send each frame whole`;
    this.fail(new InputError('TOO_SLOW', why));
  }

  private reportProgress(): void {
    if (!this.delivering || this.paused) return;
    try {
      this.listener?.onProgress?.();
    } catch (thrown) {
      this.onThrown(thrown);
    }
  }

  private get congestedBytes(): number {
    return Math.min(CONGESTED_BYTES, this.unsentBytesMax / 2);
  }

  private readonly deliver = (): void => {
    try {
      while (this.delivering && this.listener && !this.paused) {
        const message = this.parser.next();
        if (message === undefined) break;
        if (Array.isArray(message) && message[0] === 'error') this.fail(remoteError(message));
        else this.listener.onMessage(message);
      }
    } catch (thrown) {
      this.onThrown(thrown);
    }
    if (!this.delivering) this.parser.discard();
    const waiting = this.delivering && this.parser.hasUnread;
    if (waiting) {
      this.parser.keep();
      this.socket.pause();
    } else if (this.socketPaused) this.socket.resume();
    this.socketPaused = waiting;
    // A listener that paused for congestion waits for a drain that will now never come.
    if (this.over && (!waiting || this.error || this.congested)) this.reportClose();
  };

  private onSent(bytes: number): void {
    this.owner.bytesSent += bytes;
    if (!this.congested || !this.sending || this.unsentBytes > this.congestedBytes / 2) return;
    this.congested = false;
    try {
      this.listener?.onDrain();
    } catch (thrown) {
      this.onThrown(thrown);
    }
  }

  private onThrown(thrown: unknown): void {
    const error = asError(thrown);
    this.fail(error);
    if (!(error instanceof InputError)) this.owner.onFault(error);
  }

  /**
   * The socket goes on reading, and discards, until the other end closes too. Closing with input
   * unread would reset the connection, which can destroy the last messages sent.
   */
  private stopSending(): void {
    if (!this.sending) return;
    this.sending = false;
    const { socket } = this;
    const linger = setInterval(() => {
      if (!this.beingRead) socket.destroy();
    }, LINGER_MS).unref();
    socket.once('close', () => clearInterval(linger));
    socket.once('finish', () => {
      socket.unref();
      this.onOver();
    });
    this.outbox.end();
  }

  private onOver(): void {
    this.over = true;
    this.sending = false;
    this.deliver();
  }

  private reportClose(): void {
    const { listener } = this;
    if (!listener) return;
    if (this.delivering && this.parser.midFrame) {
      this.error ??= unreachable(this.address, 'it closed the connection in mid-frame');
    }
    this.listener = undefined;
    this.delivering = false;
    this.parser.discard();
    try {
      listener.onClose(this.error);
    } catch (thrown) {
      this.owner.onFault(asError(thrown));
    }
  }
}
