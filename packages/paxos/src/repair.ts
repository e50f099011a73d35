import type { Acceptor, AcceptorState } from './acceptor.js';
import type { RepairGoal } from './messages.js';
import type { Outbox } from './outbox.js';
import { blocksEveryQuorum } from './quorum.js';

/**
 * One attempt to get back from a leader what this acceptor has lost.
 *
 * The leader names a goal after the attempt began. A lost vote in its ballot was thus for a slot up
 * to the goal, and a lost vote in an earlier ballot counts only if its phase 1 found the value.
 * That leaves votes in later ballots. An acceptor that has kept its promise cast none. A distrusted
 * one may have, so it must first see that no later ballot had a quorum.
 */
export class Repair {
  private readonly acceptor: AcceptorState & Pick<Acceptor, 'trust' | 'finishRepair'>;
  private readonly leaderId: number;
  private readonly attempt: number;
  private goal: RepairGoal | undefined;
  private promiseSynced = false;

  /** `attempt` is a number that this replica has never used before. */
  constructor(
    leaderId: number,
    attempt: number,
    acceptor: Repair['acceptor'],
    outbox: Pick<Outbox, 'afterSync'>,
  ) {
    this.acceptor = acceptor;
    this.leaderId = leaderId;
    this.attempt = attempt;
    outbox.afterSync(() => {
      this.promiseSynced = true;
    });
  }

  /** Names the attempt for as long as it needs a goal; then it is 0. */
  get request(): number {
    return this.goal ? 0 : this.attempt;
  }

  onGoal(goal: RepairGoal): void {
    if (goal.repair === this.attempt) this.goal ??= goal;
  }

  /** Returns true if the acceptor's votes have just begun to count again. */
  advance(): boolean {
    const { goal, acceptor } = this;
    if (!goal || !acceptor.repairing) return false;
    const trusted = acceptor.distrusted && this.promiseSynced && this.ballotConfirmed(goal);
    if (trusted) acceptor.trust();
    if (!acceptor.distrusted && acceptor.synced >= goal.slot) acceptor.finishRepair();
    return trusted;
  }

  /**
   * An older leader does not confirm its ballot, but two things show as much: the others have
   * chosen a slot that was proposed after the goal, or no quorum can do without the leader.
   */
  private ballotConfirmed({ confirmed, slot }: RepairGoal): boolean {
    const { commitIndex, received, membership } = this.acceptor;
    if (confirmed || commitIndex > slot) return true;
    return received >= slot && blocksEveryQuorum(membership, (id) => id === this.leaderId);
  }
}
