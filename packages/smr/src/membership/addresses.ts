import type { Membership, Metadata } from '@psmr/core';
import type { Paxos } from '@psmr/paxos';

type AddressesById = Readonly<Record<number, string>>;

/**
 * Where the members are. Their addresses are in the log, but when they have all moved, no leader can
 * log that until they reach each other. So `readdress` leaves the new addresses in each directory,
 * and they count instead of the log's until the log has them too.
 */
export class Addresses {
  private readonly paxos: Paxos;
  private readonly metadata: Metadata;
  private moved: AddressesById | undefined;
  /** The log on disk had the new addresses at the start, so no later start needs them. */
  private readonly durable: boolean;
  private logged: Membership;
  private located: Membership;

  constructor(paxos: Paxos, metadata: Metadata) {
    this.paxos = paxos;
    this.metadata = metadata;
    this.moved = metadata.get('addresses') as AddressesById | undefined;
    this.logged = paxos.membership;
    this.located = this.locate(this.logged);
    this.durable = this.located === this.logged;
  }

  /** The latest membership with the present addresses. It is the log's own if that has them. */
  membership(): Membership {
    if (this.logged !== this.paxos.membership) {
      this.logged = this.paxos.membership;
      this.located = this.locate(this.logged);
    }
    return this.located;
  }

  tick(): void {
    const { paxos } = this;
    if (!this.moved || !this.durable || !paxos.current) return;
    if (this.membership() !== paxos.membership) return;
    this.moved = undefined;
    void this.metadata.set('addresses', undefined);
  }

  private locate(membership: Membership): Membership {
    const { moved = {} } = this;
    if (membership.members.every(({ id, address }) => (moved[id] ?? address) === address)) {
      return membership;
    }
    const members = membership.members.map((member) => ({
      ...member,
      address: moved[member.id] ?? member.address,
    }));
    return { ...membership, members };
  }
}
