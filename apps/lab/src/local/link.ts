import { Transform } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';

/** A slow link hands over this much at a time, so that a large message arrives little by little. */
const PIECE_BYTES = 16 * 1024;
/** Timers fire late. A link makes up for this much lost time, or it would fall short of its rate. */
const CATCH_UP_MS_MAX = 50;

/** One direction between two replicas. All the connections that use it share its bandwidth. */
export class Link {
  bitsPerSecond = Number.POSITIVE_INFINITY;
  carriedBytes = 0;
  private busyUntilMs = 0;
  /** Present while the link is cut. */
  private outage: { readonly over: Promise<void>; end(): void } | undefined;

  cut(): void {
    if (this.outage) return;
    let end = (): void => {};
    const over = new Promise<void>((resolve) => {
      end = resolve;
    });
    this.outage = { over, end };
  }

  /** Ends a cut, and lifts the limit on bandwidth. */
  heal(): void {
    this.outage?.end();
    this.outage = undefined;
    this.bitsPerSecond = Number.POSITIVE_INFINITY;
  }

  /** A stream that passes one connection's bytes on as fast as this link allows. */
  channel(): Transform {
    const channel: Transform = new Transform({
      transform: (chunk: Buffer, _, done) => void this.carry(chunk, channel).then(() => done()),
    });
    return channel;
  }

  private async carry(chunk: Buffer, channel: Transform): Promise<void> {
    for (let at = 0; at < chunk.length; at += PIECE_BYTES) {
      const piece = chunk.subarray(at, at + PIECE_BYTES);
      const nowMs = performance.now();
      const transferMs = (piece.length * 8000) / this.bitsPerSecond;
      this.busyUntilMs = Math.max(this.busyUntilMs, nowMs - CATCH_UP_MS_MAX) + transferMs;
      if (this.busyUntilMs > nowMs) await sleep(this.busyUntilMs - nowMs);
      while (this.outage) await this.outage.over;
      if (channel.destroyed) return;
      this.carriedBytes += piece.length;
      channel.push(piece);
    }
  }
}
