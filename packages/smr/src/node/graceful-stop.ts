import type { Paxos } from '@psmr/paxos';
import type { Supervisor } from '../base/supervisor.js';

/** How long a stop waits for another replica to take over. */
const HAND_OVER_TICKS = 30;

/** Stops the replica once it has handed leadership over, if it has it and another can take it. */
export class GracefulStop {
  begun = false;
  private readonly paxos: Paxos;
  private readonly supervisor: Supervisor;
  private ticksLeft = HAND_OVER_TICKS;
  private handingOver = false;

  constructor(paxos: Paxos, supervisor: Supervisor) {
    this.paxos = paxos;
    this.supervisor = supervisor;
  }

  tick(): void {
    if (this.begun) this.ticksLeft--;
  }

  /** A leader stays until it has heard from its successor, whose election may need its vote. */
  advance(): void {
    if (!this.begun) return;
    const { leadership, leaderId } = this.paxos;
    const successor = leadership?.successor();
    if (successor !== undefined) {
      leadership?.handOverTo(successor);
      this.handingOver = true;
    }
    const awaitingSuccessor = this.handingOver && leaderId === undefined;
    const waiting = leadership ? successor !== undefined : awaitingSuccessor;
    if (!waiting || this.ticksLeft <= 0) this.supervisor.stop();
  }
}
