import type { Acceptor, AcceptorState } from './acceptor.js';
import type { Accept, Accepted } from './messages.js';
import type { Sender } from './outbox.js';
import type { Repair } from './repair.js';

/** An acceptor's dealings with the leader of the ballot that it has promised. */
export class Follower {
  readonly leaderId: number;
  /** Present if the acceptor was repairing when it began to follow this leader. */
  readonly repair: Repair | undefined;
  /** Undefined until a whole accept has arrived. */
  leaderCommitIndex: number | undefined;
  private readonly acceptor: AcceptorState & Pick<Acceptor, 'accept' | 'commit'>;
  private readonly outbox: Sender;
  private round = 0;
  private brokenStream = 0;
  private responseDue = false;
  private receiving = false;
  private wasFull = false;
  private readonly onSynced = (): void => {
    this.responseDue = true;
  };

  constructor(
    leaderId: number,
    repair: Repair | undefined,
    acceptor: Follower['acceptor'],
    outbox: Sender,
  ) {
    this.acceptor = acceptor;
    this.outbox = outbox;
    this.leaderId = leaderId;
    this.repair = repair;
  }

  onAccept({ firstSlot, values, commitIndex, stream, round }: Accept): void {
    const { acceptor } = this;
    const follows = firstSlot <= acceptor.received + 1;
    if (follows) acceptor.accept(firstSlot, values, this.onSynced);
    else this.brokenStream = stream;
    acceptor.commit(commitIndex);
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex ?? 0, commitIndex);
    // Heartbeats and read rounds are answered at once: neither waits for the disk.
    if (!follows || values.length === 0 || round > this.round) this.responseDue = true;
    this.round = Math.max(this.round, round);
  }

  /** The leader's heartbeats are waiting behind a large message, so this answers in their place. */
  onPart(): void {
    this.receiving = true;
    this.responseDue = true;
  }

  flush(full: boolean): void {
    if (this.repair?.advance()) this.responseDue = true;
    if (!this.responseDue && full === this.wasFull) return;
    this.outbox.send(this.leaderId, this.response(full));
    this.responseDue = false;
    this.receiving = false;
    this.brokenStream = 0;
    this.wasFull = full;
  }

  private response(full: boolean): Accepted {
    const { promised, received, synced, commitIndex, repairing, distrusted } = this.acceptor;
    const response: Accepted = {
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
    return distrusted || receiving ? { ...response, distrusted, receiving } : response;
  }
}
