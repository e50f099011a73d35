import type { Context } from './context.js';
import type { Accept, RepairGoal } from './messages.js';

/** An acceptor's dealings with the leader of the ballot that it has promised. */
export class Follower {
  readonly leaderId: number;
  leaderCommitIndex = 0;
  private readonly context: Context;
  private readonly repair: number;
  private repairSlot: number | undefined;
  private round = 0;
  private brokenStream = 0;
  private replyDue = false;
  private wasFull = false;
  private readonly onSynced = (): void => {
    this.replyDue = true;
  };

  /** `repair` is a number that no earlier run of this replica has used. */
  constructor(context: Context, leaderId: number, repair: number) {
    this.context = context;
    this.leaderId = leaderId;
    this.repair = repair;
  }

  onAccept({ firstSlot, values, commitIndex, stream, round }: Accept): void {
    const { acceptor } = this.context;
    const follows = firstSlot <= acceptor.received + 1;
    if (follows) acceptor.accept(firstSlot, values, this.onSynced);
    else this.brokenStream = stream;
    acceptor.commit(commitIndex);
    this.leaderCommitIndex = Math.max(this.leaderCommitIndex, commitIndex);
    // Heartbeats and read rounds are answered at once: neither waits for the disk.
    if (!follows || values.length === 0 || round > this.round) this.replyDue = true;
    this.round = Math.max(this.round, round);
  }

  /**
   * The leader named the goal after this run began. A lost vote in its ballot was thus for a slot
   * up to the goal, and a lost vote in an earlier ballot counts only if its phase 1 found the value.
   */
  onRepairGoal({ repair, slot }: RepairGoal): void {
    if (repair === this.repair) this.repairSlot ??= slot;
  }

  flush(full: boolean): void {
    const { acceptor, outbox } = this.context;
    const { repairSlot } = this;
    if (acceptor.repairing && repairSlot !== undefined && acceptor.synced >= repairSlot) {
      acceptor.finishRepair();
    }
    if (!this.replyDue && full === this.wasFull) return;
    outbox.send(this.leaderId, {
      type: 'accepted',
      ballot: acceptor.promised,
      received: acceptor.received,
      synced: acceptor.synced,
      brokenStream: this.brokenStream,
      round: this.round,
      full,
      repairing: acceptor.repairing,
      repair: acceptor.repairing && repairSlot === undefined ? this.repair : 0,
    });
    this.replyDue = false;
    this.brokenStream = 0;
    this.wasFull = full;
  }
}
