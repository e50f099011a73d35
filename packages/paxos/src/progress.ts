import type { Accepted } from './messages.js';

/** What a leader knows of one follower. */
export class Progress {
  /** The next slot to send. It runs ahead of what is confirmed, and is rewound after a loss. */
  next: number;
  stream = 1;
  /** The follower has voted for every slot up to here. */
  voted = 0;
  /** What it has on disk now. Unlike `voted`, a restart or a repair can lower it. */
  synced: number;
  round = 0;
  full = false;
  repairing = false;
  /** A large message from the leader is arriving there. */
  receiving = false;
  /** A distrusted follower's attempt at repair, and the first read round that began after it. */
  confirmation: { readonly attempt: number; readonly round: number } | undefined;
  /** While it is repairing with an empty log: the slot that its snapshot must reach. */
  refillSlot: number | undefined;
  silentTicks = 0;
  /** It has answered in this ballot. */
  heard = false;
  /** While it fetches a snapshot: the slot after which it will need the log. */
  resumesAfter = 0;

  constructor(next: number) {
    this.next = next;
    this.synced = next - 1;
  }

  update(response: Accepted): void {
    // Its first answer may show that it lags before any `accept` has reached it.
    const lags = !this.heard && response.received + 1 < this.next;
    this.heard = true;
    this.silentTicks = 0;
    this.full = response.full;
    this.repairing = response.repairing;
    this.receiving = response.receiving === true;
    this.round = Math.max(this.round, response.round);
    this.voted = Math.max(this.voted, response.synced);
    this.synced = response.synced;
    if (lags || response.brokenStream === this.stream) {
      this.stream++;
      this.next = response.received + 1;
    } else {
      this.next = Math.max(this.next, response.received + 1);
    }
  }
}
