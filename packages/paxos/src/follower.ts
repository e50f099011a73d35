import type { Context } from './context.js';
import type { Accept, Accepted } from './messages.js';
import { Repair } from './repair.js';

/** An acceptor's dealings with the leader of the ballot that it has promised. */
export class Follower {
  readonly leaderId: number;
  readonly repair: Repair | undefined;
  /** Undefined until a whole accept has arrived. */
  leaderCommitIndex: number | undefined;
  private readonly context: Context;
  private round = 0;
  private brokenStream = 0;
  private replyDue = false;
  private receiving = false;
  private wasFull = false;
  private readonly onSynced = (): void => {
    this.replyDue = true;
  };

  /** `nonce` is a number that this replica has never used before. */
  constructor(context: Context, leaderId: number, nonce: number) {
    this.context = context;
    this.leaderId = leaderId;
    if (context.acceptor.repairing) this.repair = new Repair(context, leaderId, nonce);
  }

  onAccept({ firstSlot, values, commitIndex, stream, round }: Accept): void {
    const { acceptor } = this.context;
    const follows = firstSlot <= acceptor.received + 1;
    if (follows) acceptor.accept(firstSlot, values, this.onSynced);
    else this.brokenStream = stream;
    acceptor.commit(commitIndex);
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex ?? 0, commitIndex);
    // Heartbeats and read rounds are answered at once: neither waits for the disk.
    if (!follows || values.length === 0 || round > this.round) this.replyDue = true;
    this.round = Math.max(this.round, round);
  }

  /** The leader's heartbeats are waiting behind a large message, so this answers in their place. */
  onPart(): void {
    this.receiving = true;
    this.replyDue = true;
  }

  flush(full: boolean): void {
    if (this.repair?.advance()) this.replyDue = true;
    if (!this.replyDue && full === this.wasFull) return;
    this.context.outbox.send(this.leaderId, this.reply(full));
    this.replyDue = false;
    this.receiving = false;
    this.brokenStream = 0;
    this.wasFull = full;
  }

  private reply(full: boolean): Accepted {
    const { promised, received, synced, commitIndex, repairing, distrusted } =
      this.context.acceptor;
    const reply: Accepted = {
      type: 'accepted',
      ballot: promised,
      received,
      // A distrusted acceptor votes only for what is chosen already, and answers no read round.
      synced: distrusted ? Math.min(synced, commitIndex) : synced,
      brokenStream: this.brokenStream,
      round: distrusted ? 0 : this.round,
      full,
      repairing,
      repair: this.repair?.request ?? 0,
    };
    const { receiving } = this;
    return distrusted || receiving ? { ...reply, distrusted, receiving } : reply;
  }
}
