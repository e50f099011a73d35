import type { Entry } from '@psmr/core';
import type { AcceptorState } from './acceptor.js';
import type { Arrivals } from './arrivals.js';
import type { Promised } from './messages.js';
import type { Tuning } from './options.js';
import type { Sender } from './outbox.js';
import { hasQuorum } from './quorum.js';

/** Phase 1 in the ballot that this replica has promised itself, for every slot not known chosen. */
export class Campaign {
  private readonly ballot: number;
  private readonly id: number;
  private readonly tuning: Pick<Tuning, 'electionTicks'>;
  private readonly acceptor: AcceptorState;
  private readonly arrivals: Pick<Arrivals, 'advanced' | 'pending'>;
  private readonly outbox: Sender;
  private readonly commitIndex: number;
  /** What `commitIndex` was before this replica was taught. Promises for that one still count. */
  private firstCommitIndex: number;
  private readonly promisedBy = new Set<number>();
  /** For each open slot, the entry of the highest ballot so far. */
  private readonly highest: Entry[];
  /** For each voter that has been asked, the age at which it is asked again. */
  private readonly askAgainAt = new Map<number, number>();
  private ageTicks = 0;
  /** Since part of an awaited answer last arrived. */
  private silentTicks = 0;
  /** How long this replica's own promise took to reach the disk. */
  private diskTicks = 0;

  constructor(
    id: number,
    tuning: Campaign['tuning'],
    acceptor: AcceptorState,
    arrivals: Campaign['arrivals'],
    outbox: Sender,
  ) {
    this.id = id;
    this.tuning = tuning;
    this.acceptor = acceptor;
    this.arrivals = arrivals;
    this.outbox = outbox;
    this.ballot = acceptor.promised;
    this.commitIndex = acceptor.commitIndex;
    this.firstCommitIndex = this.commitIndex;
    this.highest = acceptor.log.entriesAfter(this.commitIndex);
  }

  /**
   * Takes over from a campaign in the same ballot that `teacher` interrupted with chosen values. A
   * promise covers every later slot too, so asking for it again would only repeat its values.
   */
  inherit(earlier: Campaign, teacher: number): void {
    this.firstCommitIndex = earlier.firstCommitIndex;
    this.merge(earlier.highest.slice(this.commitIndex - earlier.commitIndex));
    for (const id of earlier.promisedBy) if (id !== this.id) this.promisedBy.add(id);
    for (const [id, ageTicks] of earlier.askAgainAt) {
      if (id !== teacher) this.askAgainAt.set(id, ageTicks - earlier.ageTicks);
    }
  }

  /** Call once this replica's own promise is on disk: a restart must never reuse the ballot. */
  begin(): void {
    this.promisedBy.add(this.id);
    this.ask();
  }

  private get begun(): boolean {
    return this.promisedBy.has(this.id);
  }

  tick(): void {
    if (!this.begun) {
      this.diskTicks++;
      return;
    }
    this.ageTicks++;
    const arriving = this.awaited().some((id) => this.arrivals.advanced(id));
    this.silentTicks = arriving ? 0 : this.silentTicks + 1;
    this.ask();
  }

  /** The voters' disks are probably as slow as this one, and may have a write to finish first. */
  expired(timeoutTicks: number): boolean {
    return this.silentTicks > timeoutTicks + 2 * this.diskTicks;
  }

  /**
   * Keeps the voters from starting campaigns of their own during a long one. It uses an empty
   * accept, since an older replica answers every prepare with another copy of its promise.
   */
  sendHeartbeats(): void {
    const { ballot, commitIndex } = this;
    if (this.ageTicks < Math.floor(this.tuning.electionTicks / 2)) return;
    for (const id of this.otherVoters()) {
      this.outbox.send(id, {
        type: 'accept',
        ballot,
        firstSlot: 1,
        values: [],
        commitIndex,
        stream: 0,
        round: 0,
        campaigning: true,
      });
    }
  }

  count(from: number, { ballot, commitIndex, entries }: Promised): void {
    const asked = commitIndex >= this.firstCommitIndex && commitIndex <= this.commitIndex;
    if (ballot !== this.ballot || !asked) return;
    const open = entries.slice(this.commitIndex - commitIndex);
    // Such a promise answers a prepare that this replica has forgotten, along with the value.
    if (open.some((entry, i) => entry.omitted && this.isHigher(entry, i))) return;
    this.promisedBy.add(from);
    this.merge(open);
  }

  /**
   * Once a quorum has promised: the values that must be proposed again. No log has a gap, so
   * neither has their union.
   */
  outcome(): Uint8Array[] | undefined {
    const won = hasQuorum(this.acceptor.membership, (id) => this.promisedBy.has(id));
    return won && this.begun ? this.highest.map((entry) => entry.value) : undefined;
  }

  private merge(entries: readonly Entry[]): void {
    entries.forEach((entry, i) => {
      if (this.isHigher(entry, i)) this.highest[i] = entry;
    });
  }

  private isHigher(entry: Entry, i: number): boolean {
    return entry.ballot > (this.highest[i]?.ballot ?? -1);
  }

  /** A voter from which something is arriving is not asked: that may be its answer. */
  private ask(): void {
    const { ballot, commitIndex, ageTicks } = this;
    const { arrivals, outbox, tuning } = this;
    for (const id of this.awaited()) {
      if (arrivals.pending(id) || ageTicks < (this.askAgainAt.get(id) ?? 0)) continue;
      this.askAgainAt.set(id, ageTicks + Math.ceil(tuning.electionTicks / 2));
      const ballots = this.highest.map((entry) => entry.ballot);
      outbox.send(id, { type: 'prepare', ballot, commitIndex, ballots, patient: true });
    }
  }

  private awaited(): number[] {
    return this.otherVoters().filter((id) => !this.promisedBy.has(id));
  }

  private otherVoters(): number[] {
    const { acceptor, id: self } = this;
    const { members } = acceptor.membership;
    return members.filter(({ id, voter }) => voter && id !== self).map(({ id }) => id);
  }
}
