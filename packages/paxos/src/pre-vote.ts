import type { AcceptorState } from './acceptor.js';
import type { Arrivals } from './arrivals.js';
import type { Support } from './messages.js';
import type { Sender } from './outbox.js';
import { hasQuorum } from './quorum.js';

/** One round of probes, which ask the members whether they have lost their leader too. */
export class PreVote {
  private readonly id: number;
  private readonly attempt: number;
  private readonly acceptor: AcceptorState;
  private readonly arrivals: Pick<Arrivals, 'pending'>;
  private readonly outbox: Sender;
  /** Each supporter, with the ballot that it has promised. */
  private readonly supporters = new Map<number, number>();

  /** `attempt` is a number that this replica has never used before. */
  constructor(
    id: number,
    attempt: number,
    acceptor: AcceptorState,
    arrivals: PreVote['arrivals'],
    outbox: Sender,
  ) {
    this.id = id;
    this.attempt = attempt;
    this.acceptor = acceptor;
    this.arrivals = arrivals;
    this.outbox = outbox;
  }

  /** Learners probe too: that is how they hear of a promotion or a removal that they missed. */
  sendProbes(): void {
    const { acceptor, arrivals, outbox, attempt, supporters } = this;
    for (const { id } of acceptor.membership.members) {
      // What is arriving may be the answer to the last probe.
      if (id === this.id || supporters.has(id) || arrivals.pending(id)) continue;
      outbox.send(id, { type: 'probe', attempt, commitIndex: acceptor.commitIndex, patient: true });
    }
  }

  /** If a quorum now supports this replica, returns the highest ballot that any supporter promised. */
  count(from: number, { attempt, promised }: Support): number | undefined {
    if (attempt !== this.attempt) return undefined;
    const { supporters } = this;
    supporters.set(from, promised);
    const won = hasQuorum(this.acceptor.membership, (id) => supporters.has(id));
    return won ? Math.max(...supporters.values()) : undefined;
  }
}
