import type { AcceptorState } from './acceptor.js';

/** How often failed campaigns may double the time that a replica waits for a quorum. */
const DOUBLINGS_MAX = 6;

/** Says when to seek election and how long to keep at it. It outlasts every change of role. */
export class ElectionTimer {
  private readonly electionTicks: number;
  private readonly acceptor: AcceptorState;
  private readonly random: () => number;
  /** Since a leader or a candidate was last heard, without the time spent campaigning or leading. */
  private quietTicks: number;
  private leftTicks: number;
  /** This replica's campaigns since it last saw a slot chosen, and its `commitIndex` then. */
  private campaigns = { count: 0, commitIndex: 0 };

  constructor(electionTicks: number, acceptor: AcceptorState, random: () => number) {
    this.electionTicks = electionTicks;
    this.acceptor = acceptor;
    this.random = random;
    // A probe does no harm, so a replica that starts need not wait long to try one.
    this.quietTicks = electionTicks;
    this.leftTicks = Math.ceil((random() * electionTicks) / 2);
  }

  /** A leader or a candidate was heard within the last election timeout. */
  get heardLately(): boolean {
    return this.quietTicks < this.electionTicks;
  }

  /** How long a candidate or a leader waits for a quorum. It grows while campaigns come to nothing. */
  get quorumTimeoutTicks(): number {
    const doublings = Math.min(Math.max(this.failedCampaigns - 1, 0), DOUBLINGS_MAX);
    return 2 * this.electionTicks * 2 ** doublings;
  }

  /** Returns true if the time has run out. */
  tick(): boolean {
    this.quietTicks++;
    return --this.leftTicks <= 0;
  }

  /** A paused replica waits longer, so that one with room on its disk is elected first. */
  restart(): void {
    const timeouts = (this.acceptor.paused ? 3 : 1) + this.random();
    this.leftTicks = Math.floor(timeouts * this.electionTicks);
  }

  onHeard(): void {
    this.quietTicks = 0;
  }

  onCampaign(): void {
    this.campaigns = { count: this.failedCampaigns + 1, commitIndex: this.acceptor.commitIndex };
  }

  private get failedCampaigns(): number {
    const { count, commitIndex } = this.campaigns;
    return commitIndex === this.acceptor.commitIndex ? count : 0;
  }
}
