import { type Logger, type Membership, PsmrError } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';
import type { ReplicatedState } from '../apply/replicated-state.js';
import type { Addresses } from '../membership/addresses.js';
import type { Peers } from '../peers/peers.js';

interface WatcherParts {
  readonly paxos: Paxos;
  readonly state: ReplicatedState;
  readonly addresses: Addresses;
  readonly peers: Peers;
  readonly logger: Logger;
}

/** Notices that the cluster's members, level or leader have changed, and tells whom it concerns. */
export class ClusterWatcher {
  leaderChanges = 0;
  private readonly parts: WatcherParts;
  private membership: Membership | undefined;
  private level: number;
  private leaderId: number | undefined;

  constructor(parts: WatcherParts) {
    this.parts = parts;
    this.level = parts.state.level;
  }

  noteChanges(): void {
    const { paxos, state, addresses, peers, logger } = this.parts;
    const id = peers.self.id;
    if (paxos.dismissed) {
      const message = `replica ${id} has been removed from the cluster; its directory can be deleted`;
      throw new PsmrError('REMOVED', message);
    }
    const membership = addresses.membership();
    if (membership !== this.membership) {
      if (this.membership) logger.info({ members: membership.members }, 'the membership changed');
      this.membership = membership;
      peers.onMembership(membership);
    }
    if (state.level !== this.level) {
      this.level = state.level;
      logger.info({ clusterLevel: state.level }, "the cluster's level has risen");
    }
    const { leaderId, promised: ballot } = paxos;
    if (leaderId === this.leaderId) return;
    this.leaderId = leaderId;
    if (leaderId !== undefined) this.leaderChanges++;
    if (leaderId === undefined) logger.warn({}, 'lost the leader');
    else logger.info({ leaderId, ballot }, leaderId === id ? 'leading' : 'following');
  }
}
