import { type Metadata, PsmrError } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { ReplicatedState } from '../apply/replicated-state.js';
import type { Alerts } from '../base/alerts.js';
import { votersOf } from '../membership/majority.js';
import type { Digest } from '../wire/peer-messages.js';
import type { Peers } from './peers.js';

/** How many digests are kept of each replica. */
const DIGESTS_MAX = 128;

interface AuditorParts {
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly peers: Peers;
  readonly metadata: Metadata;
  readonly alerts: Alerts;
}

/**
 * Compares digests that replicas took at the same slot. A replica that installed a snapshot agrees
 * with its source whether or not that was right, so it is no witness against one that computed its
 * own state. It becomes one when it agrees with every voter, or with a majority that are no copies.
 */
export class Auditor {
  /** How often a peer's digest has differed from this replica's. */
  mismatches = 0;
  /** The latest slot at which one did. */
  disputedSlot = 0;
  private copied: boolean;
  /** The slot of the snapshot that was copied last. Digests from before it are of another state. */
  private copiedSlot = 0;
  private readonly parts: AuditorParts;
  private readonly byReplica = new Map<number, Map<number, Digest>>();
  /** For each peer, the outcome at the latest slot at which both took a digest. */
  private readonly comparisons = new Map<number, { slot: number; differs: boolean }>();

  constructor(parts: AuditorParts) {
    this.parts = parts;
    this.copied = parts.metadata.get('copied') === true;
  }

  /** Takes this replica's digest, and sends it to the others. Call it only while no command runs. */
  audit(): void {
    const { paxos, state, peers } = this.parts;
    const { slot, digest } = state.summarize();
    const { copied } = this;
    for (const { id } of paxos.membership.members) {
      // The first release would count a copy as a witness.
      const misleads = copied && state.level === 1 && !peers.latest(id)?.stamp;
      if (id !== peers.self.id && !misleads)
        peers.send(id, { type: 'digest', slot, digest, copied });
    }
    this.record(peers.self.id, { type: 'digest', slot, digest, copied });
  }

  /** Call, and wait, before a peer's snapshot becomes this replica's. */
  markCopied(slot: number): Promise<void> {
    this.copied = true;
    this.copiedSlot = slot;
    this.byReplica.delete(this.parts.peers.self.id);
    return this.parts.metadata.set('copied', true);
  }

  /** Throws if this shows that a majority agrees on a state other than this replica's. */
  record(replica: number, report: Digest): void {
    const { slot } = report;
    const { membership } = this.parts.paxos;
    const members = membership.members.map(({ id }) => id);
    for (const known of [this.byReplica, this.comparisons]) {
      for (const id of known.keys()) if (!members.includes(id)) known.delete(id);
    }
    if (!members.includes(replica)) return;
    const bySlot = this.byReplica.get(replica) ?? new Map<number, Digest>();
    this.byReplica.set(replica, bySlot.set(slot, report));
    if (bySlot.size > DIGESTS_MAX) bySlot.delete(Math.min(...bySlot.keys()));

    const own = this.digestOf(this.parts.peers.self.id, slot);
    if (!own) return;
    this.judge(slot, own, votersOf(membership));
    this.compare(slot, own, members);
  }

  private digestOf(replica: number, slot: number): Digest | undefined {
    return this.byReplica.get(replica)?.get(slot);
  }

  private judge(slot: number, own: Digest, voters: readonly number[]): void {
    const heard = voters.flatMap((id) => this.digestOf(id, slot) ?? []);
    const computed = heard.filter(({ copied }) => !copied);
    const support = (among: Digest[], digest: string): number =>
      among.filter((report) => report.digest === digest).length;

    const witnesses = own.copied ? heard : computed;
    for (const { digest } of witnesses) {
      if (digest === own.digest || 2 * support(witnesses, digest) <= voters.length) continue;
      const message =
        `this replica has diverged: at slot ${slot} its digest is ${own.digest} and the majority's ` +
        `is ${digest}; run psmr-replica repair on its directory to refill it from its peers`;
      void this.parts.metadata.set('diverged', message);
      throw new PsmrError('DIVERGED', message);
    }

    const borneOut =
      support(heard, own.digest) === voters.length ||
      2 * support(computed, own.digest) > voters.length;
    if (!this.copied || !own.copied || slot < this.copiedSlot || !borneOut) return;
    this.copied = false;
    void this.parts.metadata.set('copied', undefined);
  }

  private compare(slot: number, own: Digest, members: readonly number[]): void {
    let found = false;
    for (const id of members) {
      const theirs = id === this.parts.peers.self.id ? undefined : this.digestOf(id, slot);
      const last = this.comparisons.get(id);
      if (!theirs || slot < (last?.slot ?? 0)) continue;
      const differs = theirs.digest !== own.digest;
      if (differs && !(last?.differs && last.slot === slot)) this.mismatches++;
      this.comparisons.set(id, { slot, differs });
      if (differs) this.disputedSlot = Math.max(this.disputedSlot, slot);
      found ||= differs;
    }
    if (found) this.parts.alerts.set('DIGESTS_DIFFER', this.describe(slot, members));
    else if (![...this.comparisons.values()].some(({ differs }) => differs)) {
      this.parts.alerts.set('DIGESTS_DIFFER', undefined);
    }
  }

  private describe(slot: number, members: readonly number[]): string {
    const digests = members.flatMap((id) => {
      const report = this.digestOf(id, slot);
      if (!report) return [];
      return `replica ${id} has ${report.digest}${report.copied ? ' (a copy)' : ''}`;
    });
    return (
      `digests differ at slot ${slot}: ${digests.join(', ')}; ` +
      'remove the cause, let a sound replica lead, and repair the others one at a time'
    );
  }
}
