import type { Member } from '@psmr/core';
import type { Channel } from './channel.js';
import { asError, codeOf, unreachable } from './errors.js';
import { HEARTBEAT, PeerLink, SILENT_TICKS } from './peer-link.js';
import type { QuietLog } from './quiet-log.js';

const RETRY_MS_MIN = 20;
const RETRY_MS_MAX = 500;

export interface RouteParts {
  readonly log: QuietLog;
  connect(address: string): Channel;
  shakeHands(channel: Channel, id: number): Promise<void>;
  onMessage(from: number, message: unknown): void;
  onProgress(from: number): void;
}

/**
 * Keeps one outgoing link to a member. From here a dead link and a busy peer look alike, so a
 * silent link stays in use while another is dialed, and is replaced only if that one answers first.
 */
export class Route {
  readonly member: Member;
  link: PeerLink | undefined = undefined;
  private readonly parts: RouteParts;
  private attempt: Channel | undefined = undefined;
  private attemptQuietTicks = 0;
  private retry: NodeJS.Timeout | undefined = undefined;
  private retryMs = RETRY_MS_MIN;
  /** What was logged last: only a change is worth another line. */
  private state = '';
  private closed = false;

  constructor(member: Member, parts: RouteParts) {
    this.member = member;
    this.parts = parts;
    void this.dial();
  }

  get connected(): boolean {
    return this.link !== undefined && !this.link.silent;
  }

  tick(): void {
    const { link, attempt } = this;
    link?.tick();
    if (this.connected) this.report();
    else if (link && !attempt && !this.retry) {
      this.report(unreachable(this.member.address, 'it has gone silent'));
      void this.dial();
    }
    if (!attempt) return;
    this.attemptQuietTicks = attempt.heard ? 0 : this.attemptQuietTicks + 1;
    attempt.heard = false;
    if (this.attemptQuietTicks >= SILENT_TICKS) {
      attempt.destroy(unreachable(this.member.address, 'it does not answer'));
    }
  }

  /** The member has just been heard from, so waiting longer is pointless. */
  hurry(): void {
    const promising = this.attempt && (this.attempt.heard || this.attemptQuietTicks === 0);
    if (!this.connected && !promising) void this.dial();
  }

  close(): void {
    this.closed = true;
    this.stopDialing();
    this.link?.channel.close();
    this.link = undefined;
  }

  private stopDialing(): void {
    clearTimeout(this.retry);
    this.attempt?.destroy();
    this.retry = this.attempt = undefined;
    this.attemptQuietTicks = 0;
  }

  private async dial(): Promise<void> {
    this.stopDialing();
    let channel: Channel | undefined;
    try {
      channel = this.parts.connect(this.member.address);
      this.attempt = channel;
      await this.parts.shakeHands(channel, this.member.id);
    } catch (thrown) {
      channel?.fail(asError(thrown));
      if (this.attempt !== channel) return;
      this.attempt = undefined;
      if (!this.connected) this.onTrouble(asError(thrown));
      return;
    }
    if (this.attempt !== channel) return;
    this.attempt = undefined;
    if (this.connected) channel.close();
    else this.adopt(channel);
  }

  private adopt(channel: Channel): void {
    const { id, address } = this.member;
    const link = new PeerLink(channel, {
      onMessage: (message) => this.parts.onMessage(id, message),
      onProgress: () => this.parts.onProgress(id),
      onClose: (error) => {
        if (this.link !== link) return;
        this.link = undefined;
        // A link that fails as soon as it is made backs off like one that cannot be made.
        if (link.ageTicks > 1) this.retryMs = RETRY_MS_MIN;
        this.onTrouble(error ?? unreachable(address, 'it closed the connection'));
      },
    });
    this.link?.channel.destroy();
    this.link = link;
    // The other end gives up the old link only on this sign.
    channel.send(HEARTBEAT);
    this.report();
  }

  private onTrouble(error: Error): void {
    if (this.closed) return;
    this.report(error);
    if (this.attempt || this.retry) return;
    this.retry = setTimeout(() => {
      this.retry = undefined;
      if (!this.connected) void this.dial();
    }, this.retryMs);
    this.retryMs = Math.min(2 * this.retryMs, RETRY_MS_MAX);
  }

  private report(error?: Error): void {
    const state = error ? codeOf(error) : 'connected';
    if (state === this.state) return;
    this.state = state;
    const { id: peer, address } = this.member;
    const topic = `${peer} ${state}`;
    const { log } = this.parts;
    if (error) log.write('warn', topic, { peer, code: state }, `no link to peer: ${error.message}`);
    else log.write('info', topic, { peer, address }, 'connected to peer');
  }
}
