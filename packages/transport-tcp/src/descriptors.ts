const HANDSHAKES_KEPT_MAX = 1024;
const RELAYS_MAX = 8;

/**
 * Shares file descriptors between clients and handshakes. Handshakes may use whatever clients leave,
 * and clients never take the last of it, because peers begin as handshakes too.
 */
export class Descriptors {
  readonly clientsMax: number;
  private readonly total: number;
  private readonly relaysMax: number;
  private taken = 0;

  constructor(total = Number.POSITIVE_INFINITY) {
    this.total = total;
    this.relaysMax = Math.min(Math.floor(total / 16), RELAYS_MAX);
    this.clientsMax = total - this.relaysMax - Math.min(Math.ceil(total / 5), HANDSHAKES_KEPT_MAX);
  }

  get left(): number {
    return this.total - this.taken;
  }

  /** Takes one for a client, if one is left, and returns the function that gives it back. */
  take(relay: boolean): (() => void) | undefined {
    if (this.taken >= this.clientsMax + (relay ? this.relaysMax : 0)) return undefined;
    this.taken++;
    return () => void this.taken--;
  }
}
