import { type Connection, type ConnectionListener, InputError } from '@psmr/core';
import type { Process } from './process.js';
import type { World } from './world.js';

/** What arrives is the receiver's own, as it would be after encoding and decoding. */
export function copyOf(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value);
  if (Array.isArray(value)) return value.map(copyOf);
  if (typeof value !== 'object' || value === null) return value ?? null;
  const copy: Record<string, unknown> = {};
  for (const [name, field] of Object.entries(value)) copy[name] = copyOf(field);
  return copy;
}

export function sizeOf(value: unknown): number {
  if (value instanceof Uint8Array) return value.length;
  if (typeof value !== 'object' || value === null) return 4;
  return Object.values(value).reduce((sum: number, part) => sum + sizeOf(part), 0);
}

const END = Symbol('end of stream');

/** One end of a client's connection: in order, and whole until it breaks. */
export class StreamEnd implements Connection {
  readonly congested = false;
  listener: ConnectionListener | undefined;
  /** What this end sends from now on is lost, and the other end is not told. */
  mute = false;
  closed = false;
  other: StreamEnd = this;
  readonly process: Process;
  private readonly world: World;
  private readonly delayMs: () => number;
  private readonly inbox: unknown[] = [];
  private lastArrivalMs = 0;
  private paused = false;

  constructor(world: World, process: Process, delayMs: () => number) {
    this.world = world;
    this.process = process;
    this.delayMs = delayMs;
  }

  send(message: unknown): void {
    if (!this.closed) this.transmit(copyOf(message));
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
    this.transmit(END);
    this.process.defer(() => this.listener?.onClose());
  }

  /** Breaks the connection: what is on its way in either direction is lost. */
  reset(): void {
    for (const end of [this, this.other]) end.process.defer(() => end.close());
  }

  private transmit(message: unknown): void {
    if (this.mute) return;
    const { world, other } = this;
    this.lastArrivalMs = Math.max(this.lastArrivalMs + 1e-6, world.nowMs + this.delayMs());
    world.after(this.lastArrivalMs - world.nowMs, () => {
      other.inbox.push(message);
      other.process.run(() => other.deliver());
    });
  }

  private deliver(): void {
    while (this.inbox.length > 0 && !this.paused && !this.closed) {
      const message = this.inbox.shift();
      try {
        if (message === END) this.close();
        else this.listener?.onMessage(message);
      } catch (error) {
        // Both ends are the product's own code, so neither has cause to refuse the other's message.
        this.world.fail(
          error instanceof InputError ? new Error(`refused: ${error.message}`) : error,
        );
      }
    }
  }
}
