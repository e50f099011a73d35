import type { Member } from '@psmr/core';
import type { Channel } from './channel.js';
import { asError, codeOf, unreachable } from './errors.js';
import { HEARTBEAT, PeerLink, SILENT_TICKS } from './peer-link.js';
import type { QuietLog } from './quiet-log.js';

const RETRY_MS_MIN = 20;
const RETRY_MS_MAX = 500;
const OVERDUE_TICKS_MIN = 4 * SILENT_TICKS;
const OVERDUE_TICKS_MAX = 200;

export interface RouteParts {
  readonly log: QuietLog;
  connect(address: string): Channel;
  /** Says whether a frame is still arriving there on the earlier link. */
  shakeHands(channel: Channel, id: number): Promise<boolean>;
  onMessage(from: number, message: unknown): void;
  onProgress(from: number): void;
}

/** A dial and its handshake. */
interface Attempt {
  readonly channel: Channel;
  quietTicks: number;
}

/**
 * Keeps one outgoing link to a member. From here a dead link and a busy peer look alike, so a
 * silent link stays in use while another is dialed, and is replaced only if that one answers first.
 *
 * Likewise a lost dial and a slow one look alike. Fresh attempts find a healed network soon, while
 * one overdue attempt is kept beside them, for longer each time, in case the way is only slow.
 */
export class Route {
  readonly member: Member;
  link: PeerLink | undefined = undefined;
  private readonly parts: RouteParts;
  private attempt: Attempt | undefined = undefined;
  private overdue: Attempt | undefined = undefined;
  private overdueTicksMax = OVERDUE_TICKS_MIN;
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
    const { link, attempt, overdue } = this;
    link?.tick();
    if (this.connected) this.report();
    else if (link && !attempt && !this.retry) {
      this.report(unreachable(this.member.address, 'it has gone silent'));
      void this.dial();
    }
    if (overdue && countQuiet(overdue) >= this.overdueTicksMax) {
      this.overdueTicksMax = Math.min(2 * this.overdueTicksMax, OVERDUE_TICKS_MAX);
      this.overdue = undefined;
      overdue.channel.destroy();
    }
    if (attempt && countQuiet(attempt) >= SILENT_TICKS) {
      const error = attempt.channel.lateError();
      this.setAside();
      if (!this.connected) this.onTrouble(error);
    }
  }

  /** The member has just been heard from, so waiting longer is pointless. */
  hurry(): void {
    const { attempt } = this;
    const promising = attempt && (attempt.channel.heard || attempt.quietTicks === 0);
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
    this.attempt?.channel.destroy();
    this.overdue?.channel.destroy();
    this.retry = this.attempt = this.overdue = undefined;
  }

  /** Makes way for a fresh attempt. */
  private setAside(): void {
    if (this.overdue) this.attempt?.channel.destroy();
    else this.overdue = this.attempt;
    this.attempt = undefined;
  }

  /** Says whether the attempt was still wanted. */
  private conclude(channel: Channel | undefined): boolean {
    if (this.attempt?.channel === channel) this.attempt = undefined;
    else if (this.overdue?.channel === channel) this.overdue = undefined;
    else return false;
    return true;
  }

  private async dial(): Promise<void> {
    clearTimeout(this.retry);
    this.retry = undefined;
    this.setAside();
    let channel: Channel | undefined;
    try {
      channel = this.parts.connect(this.member.address);
      this.attempt = { channel, quietTicks: 0 };
      if (await this.parts.shakeHands(channel, this.member.id)) this.link?.confirm();
    } catch (thrown) {
      channel?.fail(asError(thrown));
      if (this.conclude(channel) && !this.connected) this.onTrouble(asError(thrown));
      return;
    }
    if (!this.conclude(channel)) return;
    this.stopDialing();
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
    // A name that stops resolving is news, though the peer was out of reach already.
    const kind = error?.message.includes('DNS') ? `${state} DNS` : state;
    if (kind === this.state) return;
    this.state = kind;
    const { id: peer, address } = this.member;
    const topic = `${peer} ${kind}`;
    const { log } = this.parts;
    if (error) log.write('warn', topic, { peer, code: state }, `no link to peer: ${error.message}`);
    else log.write('info', topic, { peer, address }, 'connected to peer');
  }
}

function countQuiet(attempt: Attempt): number {
  attempt.quietTicks = attempt.channel.heard ? 0 : attempt.quietTicks + 1;
  attempt.channel.heard = false;
  return attempt.quietTicks;
}
