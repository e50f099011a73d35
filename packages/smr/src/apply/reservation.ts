/** The room that the state machine set aside for the writes of one request. */
export class Reservation {
  /** The request itself until the executor has all of it, and each write until it completes. */
  private users = 1;
  private giveBack: (() => void) | undefined;

  constructor(giveBack: () => void) {
    this.giveBack = giveBack;
  }

  enter(): void {
    this.users++;
  }

  leave(): void {
    if (--this.users === 0) this.end();
  }

  /** Gives the room back, unless that has been done. */
  end(): void {
    const { giveBack } = this;
    this.giveBack = undefined;
    giveBack?.();
  }
}
