import type { ConnectionListener } from '@psmr/core';
import type { Channel } from './channel.js';
import { unreachable } from './errors.js';
import { PEER_FRAMES } from './frame.js';

/** Silence is counted in ticks, not by the clock, so a stall of this process is one tick at most. */
export const TICK_MS = 300;
export const SILENT_TICKS = 5;
const ABANDON_TICKS = 100;
/** More than the largest frame, or the messages behind one would be dropped and asked for again. */
const QUEUED_BYTES_MAX = PEER_FRAMES.bytesMax + 32 * 1024 * 1024;
export const HEARTBEAT = null;

/** A connection between two replicas, after the handshake. Both ends beat when they are idle. */
export class PeerLink {
  readonly channel: Channel;
  ageTicks = 0;
  private quietTicks = 0;
  private spoke = false;
  private progressAtMs = Number.NEGATIVE_INFINITY;

  constructor(channel: Channel, listener: Omit<ConnectionListener, 'onDrain'>) {
    this.channel = channel;
    channel.widen(PEER_FRAMES, Number.POSITIVE_INFINITY);
    channel.listen({
      ...listener,
      onMessage(message) {
        if (message !== HEARTBEAT) listener.onMessage(message);
      },
      onDrain() {},
    });
  }

  get silent(): boolean {
    return this.quietTicks >= SILENT_TICKS && !this.alive;
  }

  /** A frame is on its way in, and part of it came a moment ago. */
  get receiving(): boolean {
    return this.channel.midFrame && (this.channel.heard || this.quietTicks <= 1);
  }

  /** On a saturated link heartbeats come late, so any byte that arrives or is taken counts. */
  private get alive(): boolean {
    return this.channel.heard || this.channel.progressAtMs > this.progressAtMs;
  }

  /** The peer has said on another connection that this link still reaches it. */
  confirm(): void {
    this.quietTicks = 0;
  }

  /** Says whether the message was queued. */
  send(message: unknown): boolean {
    if (this.channel.unsentBytes > QUEUED_BYTES_MAX) return false;
    this.channel.send(message);
    this.spoke = true;
    return true;
  }

  tick(): void {
    const { channel } = this;
    if (!this.spoke && channel.unsentBytes === 0) channel.send(HEARTBEAT);
    this.ageTicks++;
    this.quietTicks = this.alive ? 0 : this.quietTicks + 1;
    this.progressAtMs = channel.progressAtMs;
    this.spoke = channel.heard = false;
    if (this.quietTicks === ABANDON_TICKS) {
      channel.destroy(unreachable(channel.address, 'it has gone silent'));
    }
  }
}
