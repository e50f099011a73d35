import { type Connection, type ConnectionListener, InputError, Queue } from '@psmr/core';

const CONGESTED_MESSAGES = 256;
const CONGESTED_BYTES = 1024 * 1024;
const CLOSE = Symbol('close');
const MESSAGE_OVERHEAD_BYTES = 64;

function sizeOf(message: unknown): number {
  const parts = Array.isArray(message) ? message : [];
  let sizeBytes = MESSAGE_OVERHEAD_BYTES;
  for (const part of parts) if (part instanceof Uint8Array) sizeBytes += part.length;
  return sizeBytes;
}

/** One end of a connection between a client and a replica that share a thread. */
export class LoopbackEnd implements Connection {
  congested = false;
  listener: ConnectionListener | undefined;
  private other: LoopbackEnd = this;
  private readonly inbox = new Queue<unknown>();
  private inboxBytes = 0;
  private paused = false;
  private closed = false;
  private due = false;

  static pair(): [LoopbackEnd, LoopbackEnd] {
    const [a, b] = [new LoopbackEnd(), new LoopbackEnd()];
    a.other = b;
    b.other = a;
    return [a, b];
  }

  get unsentBytes(): number {
    return this.other.inboxBytes;
  }

  /** Bytes lie only at the top level of the messages whose senders reuse them. */
  send(message: unknown): void {
    if (this.closed || this.other.closed) return;
    const copy = (part: unknown): unknown =>
      part instanceof Uint8Array ? Buffer.from(part) : part;
    this.other.receive(Array.isArray(message) ? message.map(copy) : message);
    this.congested ||=
      this.other.inbox.length > CONGESTED_MESSAGES || this.unsentBytes > CONGESTED_BYTES;
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.deliverSoon();
  }

  close(error?: Error): void {
    if (this.closed) return;
    this.closed = true;
    this.other.receive(CLOSE);
    queueMicrotask(() => this.listener?.onClose(error));
  }

  private receive(message: unknown): void {
    this.inbox.push(message);
    this.inboxBytes += sizeOf(message);
    this.deliverSoon();
  }

  private deliverSoon(): void {
    if (this.due) return;
    this.due = true;
    queueMicrotask(this.deliver);
  }

  private readonly deliver = (): void => {
    const { inbox, other } = this;
    this.due = false;
    try {
      while (inbox.length > 0 && !this.closed && (!this.paused || other.closed)) {
        const message = inbox.shift();
        this.inboxBytes -= sizeOf(message);
        if (message === CLOSE) this.close();
        else this.listener?.onMessage(message);
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.close(error);
    }
    if (inbox.length > 0 || !other.congested || other.closed) return;
    other.congested = false;
    other.listener?.onDrain();
  };
}
