import { InputError, type StateMachine } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import { refusal } from '../membership/changes.js';
import { votersOf } from '../membership/majority.js';
import type { Peers } from '../peers/peers.js';
import type { DiskGuard } from '../snapshots/disk-guard.js';
import type { Done } from '../wire/results.js';

/** After Paxos has given a hand-over up, the successor still gets this long to win. */
const HAND_OVER_TICKS = 30;

interface TransferParts {
  readonly paxos: Paxos;
  readonly leadership: Leadership;
  readonly machine: StateMachine;
  readonly peers: Peers;
  readonly disk: DiskGuard;
}

/** Hands leadership to another voter, when an operator asks or this replica's disk is full. */
export class LeadershipTransfer {
  private readonly parts: TransferParts;
  private underWay: { to: number; ticksLeft: number; done: Done } | undefined;

  constructor(parts: TransferParts) {
    this.parts = parts;
  }

  /** Success ends this leadership. The client then asks the new leader, which says that it is done. */
  begin(to: number, done: Done): void {
    const { paxos, leadership, peers } = this.parts;
    if (to === peers.self.id) done();
    else if (!votersOf(paxos.membership).includes(to)) {
      done(refusal(`replica ${to} is not a voter; see psmr-client status`));
    } else if (this.underWay) done(refusal('another hand-over is under way; try again'));
    else if (!leadership.caughtUp(to)) {
      done(refusal(`replica ${to} is down or behind; try again when it has caught up`));
    } else {
      leadership.handOverTo(to);
      this.underWay = { to, ticksLeft: HAND_OVER_TICKS, done };
    }
  }

  tick(): void {
    if (!this.underWay || this.parts.leadership.handingOver || --this.underWay.ticksLeft > 0)
      return;
    const { to, done } = this.underWay;
    this.underWay = undefined;
    done(new InputError('HAND_OVER_LATE', `replica ${to} has not taken over; see its log`));
  }

  /** A leader's own disk limits the state, so one that is full makes way for a majority with room. */
  leaveFullDisk(): void {
    const { paxos, leadership, machine, peers, disk } = this.parts;
    if (this.underWay || !disk.full) return;
    const neededBytes = (machine.sizeBytes ?? 0) + disk.marginBytes;
    const voters = votersOf(paxos.membership);
    const roomy = voters.filter(
      (id) => (peers.recent(id)?.stamp?.stateBytesMax ?? 0) > neededBytes,
    );
    const successor = roomy.find((id) => leadership.caughtUp(id));
    if (successor && 2 * roomy.length > voters.length) this.begin(successor, () => {});
  }
}
