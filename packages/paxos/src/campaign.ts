import type { Entry } from '@psmr/core';
import type { Context } from './context.js';
import type { Promised } from './messages.js';
import { hasQuorum } from './quorum.js';

/** Phase 1 in the ballot that this replica has promised itself, for every slot not known chosen. */
export class Campaign {
  readonly ballot: number;
  ageTicks = 0;
  private readonly context: Context;
  private readonly commitIndex: number;
  private readonly promisers = new Set<number>();
  /** For each open slot, the entry of the highest ballot so far. */
  private readonly highest: Entry[];

  constructor(context: Context) {
    const { acceptor } = context;
    this.context = context;
    this.ballot = acceptor.promised;
    this.commitIndex = acceptor.commitIndex;
    this.highest = acceptor.log.entriesAfter(this.commitIndex);
  }

  /** Call once this replica's own promise is on disk: a restart must never reuse the ballot. */
  begin(): void {
    this.promisers.add(this.context.id);
    this.ask();
  }

  get begun(): boolean {
    return this.promisers.has(this.context.id);
  }

  tick(): void {
    if (!this.begun) return;
    if (++this.ageTicks % Math.ceil(this.context.tuning.electionTicks / 2) === 0) this.ask();
  }

  count(from: number, { ballot, commitIndex, entries }: Promised): void {
    if (ballot !== this.ballot || commitIndex !== this.commitIndex) return;
    this.promisers.add(from);
    entries.forEach((entry, i) => {
      if (entry.ballot > (this.highest[i]?.ballot ?? -1)) this.highest[i] = entry;
    });
  }

  /**
   * Once a quorum has promised: the values that must be proposed again. No log has a gap, so
   * neither has their union.
   */
  outcome(): Uint8Array[] | undefined {
    const won = hasQuorum(this.context.acceptor.membership, (id) => this.promisers.has(id));
    return won && this.begun ? this.highest.map((entry) => entry.value) : undefined;
  }

  private ask(): void {
    const { ballot, commitIndex } = this;
    for (const { id, voter } of this.context.acceptor.membership.members) {
      if (voter && !this.promisers.has(id)) {
        this.context.outbox.send(id, { type: 'prepare', ballot, commitIndex });
      }
    }
  }
}
