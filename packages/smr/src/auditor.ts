import { type Logger, type Membership, PsmrError, type StateSummary } from '@psmr/core';

/** How many digests are kept of each replica. */
const MARKS_MAX = 128;

export interface Mark extends StateSummary {
  readonly slot: number;
}

/** Compares digests that replicas took at the same slot. */
export class Auditor {
  private readonly id: number;
  private readonly logger: Logger;
  private readonly digestsByReplica = new Map<number, Map<number, string>>();
  private warned = false;

  constructor(id: number, logger: Logger) {
    this.id = id;
    this.logger = logger;
  }

  /** Throws if this shows that a majority agrees on a state other than this replica's. */
  record(replica: number, slot: number, digest: string, { members }: Membership): void {
    const isMember = (id: number): boolean => members.some((member) => member.id === id);
    for (const id of this.digestsByReplica.keys()) {
      if (!isMember(id)) this.digestsByReplica.delete(id);
    }
    if (!isMember(replica)) return;
    const digests = this.digestsByReplica.get(replica) ?? new Map<number, string>();
    this.digestsByReplica.set(replica, digests.set(slot, digest));
    if (digests.size > MARKS_MAX) digests.delete(Math.min(...digests.keys()));

    const own = this.digestsByReplica.get(this.id)?.get(slot);
    if (own === undefined) return;
    const voters = members.filter((member) => member.voter);
    const others = voters
      .map(({ id }) => this.digestsByReplica.get(id)?.get(slot))
      .filter((other) => other !== undefined && other !== own);
    for (const other of others) {
      if (2 * others.filter((same) => same === other).length <= voters.length) continue;
      throw new PsmrError(
        'DIVERGED',
        `this replica has diverged: at slot ${slot} its digest is ${own} and the majority's is ` +
          `${other}; run psmr-replica repair on its directory to refill it from its peers`,
      );
    }
    if (others.length === 0 || this.warned) return;
    this.warned = true;
    this.logger.error({ slot, own, others }, 'digests differ: some replica has diverged');
  }
}
