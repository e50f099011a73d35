import type { ConnectionListener } from '@psmr/core';
import type { Channel } from './channel.js';
import { unreachable } from './errors.js';
import { PEER_FRAMES } from './frame.js';

/** Silence is counted in ticks, not by the clock, so a stall of this process is one tick at most. */
export const TICK_MS = 300;
export const SILENT_TICKS = 5;
const ABANDON_TICKS = 100;
const QUEUED_BYTES_MAX = 64 * 1024 * 1024;
export const HEARTBEAT = null;

/** A connection between two replicas, after the handshake. Both ends beat when they are idle. */
export class PeerLink {
  readonly channel: Channel;
  ageTicks = 0;
  private quietTicks = 0;
  private spoke = false;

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

  /** Any byte counts as a sign of life, so a large frame in transit is not silence. */
  get silent(): boolean {
    return this.quietTicks >= SILENT_TICKS && !this.channel.heard;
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
    this.quietTicks = channel.heard ? 0 : this.quietTicks + 1;
    this.spoke = channel.heard = false;
    if (this.quietTicks === ABANDON_TICKS) {
      channel.destroy(unreachable(channel.address, 'it has gone silent'));
    }
  }
}
