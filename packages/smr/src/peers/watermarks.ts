// A directory that was put back from an older copy looks sound, but has forgotten votes. Only a peer
// can tell: it remembers how far the directory had got, and sees a new run begin behind that point.

import { isDeepStrictEqual } from 'node:util';
import type { Changes, DurableState, Metadata } from '@psmr/core';
import type { Stamp, Watermark } from '../wire/stamp.js';

type Claim = Pick<Stamp, 'run' | 'began' | 'reached'>;

/** The run of a replica under repair. Its log is known to be short, so only its promise is checked. */
export const REPAIRING = 0;

/** This replica's own watermark. It moves only after the disk has confirmed a change. */
export class OwnWatermark implements Claim {
  run = REPAIRING;
  began: Watermark;
  reached: Watermark;
  private readonly random: () => number;

  constructor(restored: DurableState, random: () => number) {
    const { promised, snapshotSlot, entries } = restored;
    const accepted = entries.findLastIndex(({ ballot }) => ballot === promised) + 1;
    this.random = random;
    this.reached = { ballot: promised, slot: snapshotSlot + accepted };
    this.began = this.reached;
    if (!restored.repairing) this.beginRun();
  }

  onPersisted({ standing, acceptances }: Changes): void {
    if (standing && standing.promised > this.reached.ballot) {
      this.reached = { ballot: standing.promised, slot: 0 };
    }
    for (const { ballot, firstSlot, values } of acceptances) {
      if (ballot === this.reached.ballot) this.reach(firstSlot + values.length - 1);
    }
    if (standing?.repairing) this.run = REPAIRING;
    else if (standing && this.run === REPAIRING) this.beginRun();
  }

  /** The directory holds this slot, in its log or in a snapshot. */
  reach(slot: number): void {
    if (slot > this.reached.slot) this.reached = { ballot: this.reached.ballot, slot };
  }

  private beginRun(): void {
    this.run = 1 + Math.floor(this.random() * (2 ** 32 - 1));
    this.began = this.reached;
  }
}

/** As it is stored: each peer's id, the run that was last heard, and the highest watermark. */
type StoredWatermarks = readonly (readonly [number, number, number, number])[];

/** The highest watermark that each peer has claimed. */
export class PeerWatermarks {
  private readonly byPeer = new Map<number, { run: number; highest: Watermark }>();
  private readonly metadata: Metadata;

  constructor(metadata: Metadata) {
    this.metadata = metadata;
    for (const [peer, run, ballot, slot] of this.stored) {
      this.byPeer.set(peer, { run, highest: { ballot, slot } });
    }
  }

  /**
   * Records the claim, unless its run began behind what another run had reached: then it returns the
   * watermark that was forgotten. A late message from an earlier run looks the same. That does no
   * harm, because the accusation names the run, and the present run ignores it.
   */
  check(peer: number, { run, began, reached }: Claim): Watermark | undefined {
    const known = this.byPeer.get(peer);
    if (run === REPAIRING) {
      return known && reached.ballot < known.highest.ballot ? known.highest : undefined;
    }
    if (!known) this.byPeer.set(peer, { run, highest: reached });
    else if (run !== known.run && isBehind(began, known.highest)) return known.highest;
    else {
      known.run = run;
      if (isBehind(known.highest, reached)) known.highest = reached;
    }
    return undefined;
  }

  forget(peer: number): void {
    this.byPeer.delete(peer);
  }

  store(): void {
    const rows = [...this.byPeer].map(([id, { run, highest }]) => [
      id,
      run,
      highest.ballot,
      highest.slot,
    ]);
    if (!isDeepStrictEqual(rows, this.stored)) void this.metadata.set('watermarks', rows);
  }

  private get stored(): StoredWatermarks {
    return (this.metadata.get('watermarks') ?? []) as StoredWatermarks;
  }
}

function isBehind(a: Watermark, b: Watermark): boolean {
  return a.ballot === b.ballot ? a.slot < b.slot : a.ballot < b.ballot;
}
