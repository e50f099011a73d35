import { type Membership, type Metadata, PsmrError, type StateSummary } from '@psmr/core';
import type { Alerts } from './guards/alerts.js';
import { votersOf } from './guards/majority.js';

/** How many digests are kept of each replica. */
const MARKS_MAX = 128;

export interface Mark extends StateSummary {
  readonly slot: number;
}

/** One replica's digest at one slot. */
export interface Testimony {
  readonly digest: string;
  /** Its state came from a peer's snapshot, and nothing has yet shown that peer to be right. */
  readonly copied: boolean;
}

/**
 * Compares digests that replicas took at the same slot. A replica that installed a snapshot agrees
 * with its source whether or not that was right, so it is no witness against one that computed its
 * own state. It becomes one when it agrees with every voter, or with a majority that are no copies.
 */
export class Auditor {
  copied: boolean;
  /** How often a peer's digest has differed from this replica's. */
  mismatches = 0;
  /** The latest slot at which one did. */
  disputedSlot = 0;
  /** The slot of the snapshot that was copied last. Digests from before it are of another state. */
  private copiedSlot = 0;
  private readonly id: number;
  private readonly metadata: Metadata;
  private readonly alerts: Alerts;
  private readonly byReplica = new Map<number, Map<number, Testimony>>();
  /** For each peer, the outcome at the latest slot at which both took a digest. */
  private readonly comparisons = new Map<number, { slot: number; differs: boolean }>();

  constructor(id: number, metadata: Metadata, alerts: Alerts) {
    this.id = id;
    this.metadata = metadata;
    this.alerts = alerts;
    this.copied = metadata.get('copied') === true;
  }

  /** Call, and wait, before a peer's snapshot becomes this replica's. */
  markCopied(slot: number): Promise<void> {
    this.copied = true;
    this.copiedSlot = slot;
    this.byReplica.delete(this.id);
    return this.metadata.set('copied', true);
  }

  /** Throws if this shows that a majority agrees on a state other than this replica's. */
  record(replica: number, slot: number, testimony: Testimony, membership: Membership): void {
    const members = membership.members.map(({ id }) => id);
    for (const known of [this.byReplica, this.comparisons]) {
      for (const id of known.keys()) if (!members.includes(id)) known.delete(id);
    }
    if (!members.includes(replica)) return;
    const bySlot = this.byReplica.get(replica) ?? new Map<number, Testimony>();
    this.byReplica.set(replica, bySlot.set(slot, testimony));
    if (bySlot.size > MARKS_MAX) bySlot.delete(Math.min(...bySlot.keys()));

    const own = this.testimonyOf(this.id, slot);
    if (!own) return;
    this.judge(slot, own, votersOf(membership));
    this.compare(slot, own, members);
  }

  private testimonyOf(replica: number, slot: number): Testimony | undefined {
    return this.byReplica.get(replica)?.get(slot);
  }

  private judge(slot: number, own: Testimony, voters: readonly number[]): void {
    const heard = voters.flatMap((id) => this.testimonyOf(id, slot) ?? []);
    const computed = heard.filter(({ copied }) => !copied);
    const support = (among: Testimony[], digest: string): number =>
      among.filter((testimony) => testimony.digest === digest).length;

    const witnesses = own.copied ? heard : computed;
    for (const { digest } of witnesses) {
      if (digest === own.digest || 2 * support(witnesses, digest) <= voters.length) continue;
      const message =
        `this replica has diverged: at slot ${slot} its digest is ${own.digest} and the majority's ` +
        `is ${digest}; run psmr-replica repair on its directory to refill it from its peers`;
      void this.metadata.set('diverged', message);
      throw new PsmrError('DIVERGED', message);
    }

    const borneOut =
      support(heard, own.digest) === voters.length ||
      2 * support(computed, own.digest) > voters.length;
    if (!this.copied || !own.copied || slot < this.copiedSlot || !borneOut) return;
    this.copied = false;
    void this.metadata.set('copied', undefined);
  }

  private compare(slot: number, own: Testimony, members: readonly number[]): void {
    let found = false;
    for (const id of members) {
      const theirs = id === this.id ? undefined : this.testimonyOf(id, slot);
      const last = this.comparisons.get(id);
      if (!theirs || slot < (last?.slot ?? 0)) continue;
      const differs = theirs.digest !== own.digest;
      if (differs && !(last?.differs && last.slot === slot)) this.mismatches++;
      this.comparisons.set(id, { slot, differs });
      if (differs) this.disputedSlot = Math.max(this.disputedSlot, slot);
      found ||= differs;
    }
    if (found) this.alerts.set('DIGESTS_DIFFER', this.describe(slot, members));
    else if (![...this.comparisons.values()].some(({ differs }) => differs)) {
      this.alerts.set('DIGESTS_DIFFER', undefined);
    }
  }

  private describe(slot: number, members: readonly number[]): string {
    const digests = members.flatMap((id) => {
      const testimony = this.testimonyOf(id, slot);
      if (!testimony) return [];
      return `replica ${id} has ${testimony.digest}${testimony.copied ? ' (a copy)' : ''}`;
    });
    return (
      `digests differ at slot ${slot}: ${digests.join(', ')}; ` +
      'remove the cause, let a sound replica lead, and repair the others one at a time'
    );
  }
}
