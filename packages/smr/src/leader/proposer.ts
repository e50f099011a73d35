import { Queue } from '@psmr/core';
import type { Chosen, Paxos } from '@psmr/paxos';
import type { Proposal } from '../apply/request.js';
import { encodeWork, sectionBytes } from '../wire/batch.js';

const BATCH_BYTES = 1024 * 1024;

/** Turns whatever has arrived into a batch whenever Paxos has room for one. It never waits for more. */
export class Proposer {
  private readonly paxos: Paxos;
  private readonly waiting = new Queue<Proposal>();
  private readonly inFlight = new Map<number, { value: Uint8Array; proposals: Proposal[] }>();

  constructor(paxos: Paxos) {
    this.paxos = paxos;
  }

  get ready(): boolean {
    return this.waiting.length > 0 && this.paxos.canPropose;
  }

  add(proposal: Proposal): void {
    this.waiting.push(proposal);
  }

  /** `first` goes ahead of all that waits. */
  propose(timeMs: number, first?: Proposal): void {
    for (let ahead = first; this.ready; ahead = undefined) {
      const proposals = this.takeBatch();
      if (ahead) proposals.unshift(ahead);
      const sections = proposals.map(({ section }) => section);
      const value = encodeWork(timeMs, sections);
      this.inFlight.set(this.paxos.propose(value), { value, proposals });
    }
  }

  /** Hands over the proposals of a chosen batch, if Paxos gives back the very array that was proposed. */
  takeProposals({ slot, value }: Chosen): readonly Proposal[] | undefined {
    const batch = this.inFlight.get(slot);
    this.inFlight.delete(slot);
    return batch?.value === value ? batch.proposals : undefined;
  }

  private takeBatch(): Proposal[] {
    const proposals: Proposal[] = [];
    let sizeBytes = 0;
    for (let next = this.waiting.peek(); next; next = this.waiting.peek()) {
      sizeBytes += sectionBytes(next.section);
      if (sizeBytes > BATCH_BYTES && proposals.length > 0) break;
      proposals.push(next);
      this.waiting.shift();
    }
    return proposals;
  }
}
