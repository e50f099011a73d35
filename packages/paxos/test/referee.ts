const quorumOf = ({ members }, agrees) => {
  const voters = members.filter((member) => member.voter);
  return 2 * voters.filter(({ id }) => agrees(id)).length > voters.length;
};

/**
 * Checks the rules of Paxos at every step. Breaking one seldom makes two replicas disagree, since
 * that also takes a crash or an election at just the right moment.
 */
export class Referee {
  /** The value of each slot that some replica has applied. */
  chosen = [];
  /** For each slot and ballot: the value, and the replicas that have had it on disk. */
  votes = [];
  /** For each ballot, the replicas that have sent a promise or a prepare. */
  promisers = new Map();

  constructor(seed, membership, membershipIn) {
    Object.assign(this, { seed, membership, membershipIn });
  }

  check(holds, rule) {
    if (!holds) throw new Error(`seed ${this.seed}: broken rule: ${rule}`);
  }

  onStored(id, slot, { ballot, value }) {
    this.votesFor(slot, ballot, value).voters.add(id);
  }

  onApplied(slot, value) {
    if (this.chosen[slot] === undefined) {
      const hasQuorum = (votes) =>
        votes.value === value && quorumOf(this.membership, (id) => votes.voters.has(id));
      const ballots = [...(this.votes[slot]?.values() ?? [])];
      this.check(ballots.some(hasQuorum), 'a chosen value was on a quorum of disks in one ballot');
      this.chosen[slot] = value;
      const next = this.membershipIn(value);
      if (next?.version > this.membership.version) this.membership = next;
    }
    this.check(this.chosen[slot] === value, 'replicas apply the same value in a slot');
  }

  onSent({ id, disk, paxos }, message) {
    const { type, ballot } = message;
    if (type === 'prepare' || type === 'promise') {
      this.check(disk.promised >= ballot, 'a ballot is on disk before it is used or promised');
      this.check(!paxos.repairing, 'a replica under repair takes no part in an election');
      this.promisers.set(ballot, (this.promisers.get(ballot) ?? new Set()).add(id));
    }
    if (type === 'prepare' || type === 'accept') {
      this.check(ballot % 65_536 === id, 'a ballot has one owner');
    }
    if (type === 'accept') {
      for (const [i, value] of message.values.entries()) {
        this.votesFor(message.firstSlot + i, ballot, value);
      }
    }
    if (type === 'accepted') {
      for (let slot = paxos.commitIndex + 1; slot <= message.synced; slot++) {
        const stored = disk.slots.get(slot)?.ballot >= ballot;
        this.check(stored, 'a vote is on disk, in its ballot, before it is sent');
      }
    }
  }

  /** Call when a replica begins to lead. */
  onElected({ id, paxos }) {
    const promisers = this.promisers.get(paxos.leadership.ballot);
    const promised = (voter) => voter === id || promisers?.has(voter);
    this.check(quorumOf(paxos.membership, promised), 'a leader has the promises of a quorum');
  }

  votesFor(slot, ballot, bytes) {
    const value = text(bytes);
    this.votes[slot] ??= new Map();
    const votes = this.votes[slot].get(ballot) ?? { value, voters: new Set() };
    this.votes[slot].set(ballot, votes);
    this.check(votes.value === value, 'a ballot has one value for a slot');
    return votes;
  }
}

export const text = (bytes) => bytes.toString();
