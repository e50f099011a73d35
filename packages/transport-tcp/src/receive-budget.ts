// One bound on the memory of the frames that clients have sent in part.
//
// A frame gets room in steps as it arrives, so a slow sender holds little. Steps may fill only half
// of the budget. Beyond that, frames take turns at getting all the room that they still need, so some
// frame can always finish. A connection that waits is not read, which slows its client down.

const KiB = 1024;
/** A frame up to this size needs no room: it is no more than one read from a socket brings. */
export const SMALL_FRAME_BYTES = 64 * KiB;
const FIRST_STEP_BYTES = 256 * KiB;
const GROWTH = 4;
const TICK_MS = 250;
/** While others wait, a sender that holds room must send this much in this time. */
const STALL_MS = 5000;
const PROGRESS_BYTES_MIN = 16 * KiB;

/** The receiving side of one client's connection. */
export interface Receiver {
  readonly bytesReceived: number;
  /** The replica itself has stopped reading it, so its silence is not the client's fault. */
  readonly heldBack: boolean;
  /** The room that it waited for is there. */
  onRoom(): void;
  /** Called now and then while it waits. */
  onWaiting(): void;
  onStalled(stallMs: number): void;
}

interface Claim {
  readonly frameBytes: number;
  grantedBytes: number;
  bytesAtProgress: number;
  quietTicks: number;
}

export class ReceiveBudget {
  usedBytes = 0;
  private readonly bytesMax: number;
  private readonly claims = new Map<Receiver, Claim>();
  /** In order of arrival. */
  private readonly waiting = new Map<Receiver, Claim>();
  private ticker: NodeJS.Timeout | undefined;

  /** Half of `bytesMax` must hold the largest frame. */
  constructor(bytesMax: number) {
    this.bytesMax = bytesMax;
  }

  get waitingCount(): number {
    return this.waiting.size;
  }

  /** How large a frame's buffer may be now. If that is still `heldBytes`, `onRoom` follows. */
  grow(receiver: Receiver, heldBytes: number, frameBytes: number): number {
    const claim = this.claims.get(receiver) ?? this.open(receiver, frameBytes);
    if (claim.grantedBytes > heldBytes) return claim.grantedBytes;
    const stepBytes = Math.min(frameBytes, Math.max(FIRST_STEP_BYTES, GROWTH * heldBytes));
    // With plenty of room, one step spares the copies that several would take.
    const granted =
      this.waiting.size === 0 &&
      (this.grant(claim, frameBytes, this.bytesMax / 4) ||
        this.grant(claim, stepBytes, this.bytesMax / 2) ||
        this.grant(claim, frameBytes, this.bytesMax));
    if (!granted) {
      this.waiting.set(receiver, claim);
      this.ticker ??= setInterval(() => this.tick(), TICK_MS).unref();
    }
    return claim.grantedBytes;
  }

  /** The frame has been delivered, or never will be. */
  release(receiver: Receiver): void {
    const claim = this.claims.get(receiver);
    if (!claim) return;
    this.usedBytes -= claim.grantedBytes;
    this.claims.delete(receiver);
    this.waiting.delete(receiver);
    for (const [next, wanted] of this.waiting) {
      if (!this.grant(wanted, wanted.frameBytes, this.bytesMax)) break;
      this.waiting.delete(next);
      next.onRoom();
    }
  }

  private open(receiver: Receiver, frameBytes: number): Claim {
    const bytesAtProgress = receiver.bytesReceived;
    const claim = { frameBytes, grantedBytes: 0, bytesAtProgress, quietTicks: 0 };
    this.claims.set(receiver, claim);
    return claim;
  }

  private grant(claim: Claim, bytes: number, usedBytesMax: number): boolean {
    const usedBytes = this.usedBytes + bytes - claim.grantedBytes;
    if (usedBytes > usedBytesMax) return false;
    this.usedBytes = usedBytes;
    claim.grantedBytes = bytes;
    claim.quietTicks = 0;
    return true;
  }

  private tick(): void {
    if (this.waiting.size === 0) {
      clearInterval(this.ticker);
      this.ticker = undefined;
      return;
    }
    for (const [receiver, claim] of this.claims) {
      const { bytesReceived, heldBack } = receiver;
      if (this.waiting.has(receiver)) receiver.onWaiting();
      else if (heldBack || bytesReceived - claim.bytesAtProgress >= PROGRESS_BYTES_MIN) {
        claim.bytesAtProgress = bytesReceived;
        claim.quietTicks = 0;
      } else if (++claim.quietTicks * TICK_MS >= STALL_MS) receiver.onStalled(STALL_MS);
    }
  }
}
