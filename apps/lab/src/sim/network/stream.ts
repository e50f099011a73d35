import { type Connection, type ConnectionListener, InputError } from '@psmr/core';
import type { Process } from '../process.js';
import type { World } from '../world.js';
import { copyOf, sizeOf } from './messages.js';
import { Wire } from './wire.js';

/** What all client connections of one network have in common. */
export interface StreamConditions {
  /** In each direction of each connection. */
  bytesPerMs: number;
  /** What the kernels at the two ends hold for a reader that has stopped. */
  socketBufferBytes: number;
  /** With more than this unsent, an end is congested until half of it has gone. */
  congestedBytes: number;
  delayMs(): number;
}

const END = Symbol('end of stream');

interface Letter {
  readonly message: unknown;
  readonly bytes: number;
}

/** One end of a client's connection: in order, and whole until it breaks. */
export class StreamEnd implements Connection {
  congested = false;
  listener: ConnectionListener | undefined;
  /** What this end sends from now on is lost, and the other end is not told. */
  mute = false;
  closed = false;
  other: StreamEnd = this;
  readonly process: Process;
  private readonly world: World;
  private readonly conditions: StreamConditions;
  private readonly wire: Wire;
  private readonly inbox: Letter[] = [];
  private packet: { readonly sentMs: number; readonly letters: Letter[] } | undefined;
  /** What has crossed the wire to this end, and its listener has not been given. */
  private unreadBytes = 0;
  /** How much of the message that is crossing the other end has taken. */
  private takenBytes = 0;
  private lastArrivalMs = 0;
  private paused = false;
  private reading = true;

  constructor(world: World, process: Process, conditions: StreamConditions) {
    this.world = world;
    this.process = process;
    this.conditions = conditions;
    this.wire = new Wire(world, () => conditions.bytesPerMs);
  }

  /** As with a real socket, only `send` makes it rise. */
  get unsentBytes(): number {
    if (this.closed) return 0;
    const { wire, other } = this;
    const untakenBytes = wire.queuedBytes + wire.crossedBytes - this.takenBytes + other.unreadBytes;
    return Math.max(0, untakenBytes - this.conditions.socketBufferBytes);
  }

  send(message: unknown): void {
    if (this.closed) return;
    this.transmit(copyOf(message), sizeOf(message));
    if (this.unsentBytes > this.conditions.congestedBytes) this.congested = true;
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.process.defer(() => this.deliver());
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    if (!this.process.alive) this.clearWire();
    this.transmit(END, 0);
    this.process.defer(() => this.listener?.onClose());
  }

  /** Closes at once, and drops what is unsent. */
  destroy(): void {
    this.clearWire();
    if (this.unsentBytes > 0) this.other.inbox.length = 0;
    if (this.closed) this.transmit(END, 0);
    else this.close();
  }

  /** Breaks the connection: what is on its way in either direction is lost. */
  reset(): void {
    for (const end of [this, this.other]) end.process.defer(() => end.close());
  }

  /** This end takes nothing more, whatever its listener asks for, until `startReading`. */
  stopReading(): void {
    this.reading = false;
  }

  startReading(): void {
    this.reading = true;
    this.process.defer(() => this.deliver());
  }

  private clearWire(): void {
    this.wire.clear();
    this.takenBytes = 0;
  }

  private transmit(message: unknown, bytes: number): void {
    const { other } = this;
    if (this.mute || (other.closed && message === END)) return;
    const onCrossed = (): void => {
      const untakenBytes = bytes - this.takenBytes;
      this.takenBytes = 0;
      other.unreadBytes += untakenBytes;
      this.post({ message, bytes: untakenBytes });
    };
    const onProgress = (): void => {
      if (other.open) this.takenBytes = this.wire.crossedBytes;
      this.checkDrain();
      this.afterDelay(() => other.process.run(() => other.open && other.listener?.onProgress?.()));
    };
    if (this.wire.slow) this.wire.send({ bytes, onProgress, onCrossed });
    else onCrossed();
  }

  /** What is sent in one instant arrives together, as it would in one packet. */
  private post(letter: Letter): void {
    const { other, world } = this;
    if (this.packet?.sentMs === world.nowMs) {
      this.packet.letters.push(letter);
      return;
    }
    const letters = [letter];
    this.packet = { sentMs: world.nowMs, letters };
    this.afterDelay(() => {
      other.inbox.push(...letters);
      other.process.run(() => other.deliver());
    });
  }

  private afterDelay(arrive: () => void): void {
    const { world, conditions } = this;
    this.lastArrivalMs = Math.max(this.lastArrivalMs + 1e-6, world.nowMs + conditions.delayMs());
    world.after(this.lastArrivalMs - world.nowMs, arrive);
  }

  private get open(): boolean {
    return this.reading && !this.paused && !this.closed;
  }

  private deliver(): void {
    while (this.open) {
      const next = this.inbox.shift();
      if (!next) break;
      this.unreadBytes -= next.bytes;
      try {
        if (next.message === END) this.close();
        else this.listener?.onMessage(next.message);
      } catch (error) {
        // Both ends are the product's own code, so neither has cause to refuse the other's message.
        this.world.fail(
          error instanceof InputError ? new Error(`refused: ${error.message}`) : error,
        );
      }
    }
    // An end that paused for congestion would wait for a drain that can no longer come.
    if (this.congested && this.inbox.at(-1)?.message === END) this.close();
    this.other.checkDrain();
  }

  private checkDrain(): void {
    if (!this.congested) return;
    this.process.defer(() => {
      if (!this.congested || this.closed) return;
      if (this.unsentBytes > this.conditions.congestedBytes / 2) return;
      this.congested = false;
      this.listener?.onDrain();
    });
  }
}
