import type { ClientConnection } from './connection.js';
import { ReplyTotals } from './reply-account.js';

/** How long a client may take nothing while others wait for credit. */
const PATIENCE_TICKS = 100;
/** The same while not even small results have room. */
const STALLED_PATIENCE_TICKS = 40;

export interface ReplyStats {
  /** Replies that are in memory because clients have not taken them yet. */
  readonly unsentBytes: number;
  /** Clients that are not being read from just now. */
  readonly heldClients: number;
  /** Clients that were closed because they did not take their replies and held others up. */
  readonly closedClients: number;
}

/** What has been seen of a client for as long as it has had something unsent. */
interface Watch {
  takenBytes: number;
  idleTicks: number;
  /** The ticks for which it has kept other clients' commands from running, and what it took in them. */
  stallTicks: number;
  stallTakenBytes: number;
}

/**
 * Keeps one bound on the replies that all clients have yet to take. It works by slowing clients down:
 *
 * 1. A `ResultWindow` admits few commands at a time for a client whose results are large.
 * 2. A read whose result has no room is answered `AGAIN`, and its client waits in turn for credit.
 * 3. The result of a write cannot be made again. If those overflow, no command runs until they leave.
 *
 * Only a client that holds others up and takes next to nothing is closed.
 */
export class ReplyBudget {
  readonly totals = new ReplyTotals();
  closedClients = 0;
  private readonly watched = new Map<ClientConnection, Watch>();
  private recountedBytes = 0;

  /** Call it whenever something is sent. */
  watch(connection: ClientConnection): void {
    if (this.watched.has(connection)) return;
    const { takenBytes } = connection.account;
    this.watched.set(connection, { takenBytes, idleTicks: 0, stallTicks: 0, stallTakenBytes: 0 });
  }

  /** Call it at the end of each turn. Returns true if room is short and the amount of it has changed. */
  recount(): boolean {
    const { totals, recountedBytes } = this;
    if (Math.max(totals.unsentBytes, recountedBytes) < totals.clientLargeBytesMax) return false;
    for (const connection of this.watched.keys()) connection.recount();
    this.recountedBytes = totals.unsentBytes;
    return totals.unsentBytes !== recountedBytes;
  }

  /** `served` are the clients that may have commands under way. Returns how many it has closed. */
  tick(served: Iterable<ClientConnection>): number {
    const closedBefore = this.closedClients;
    let busyClients = 0;
    for (const connection of served) {
      connection.account.ageCredit(connection.unanswered === 0);
      if (connection.unanswered > 0) busyClients++;
    }
    for (const connection of this.watched.keys()) connection.recount();
    for (const [connection, watch] of this.watched) {
      const othersWait = busyClients > (connection.unanswered > 0 ? 1 : 0);
      if (connection.account.unsentBytes === 0) this.watched.delete(connection);
      else if (this.overstays(connection, watch, othersWait)) {
        this.closedClients++;
        connection.destroy();
      }
    }
    this.totals.roomAwaited = false;
    return this.closedClients - closedBefore;
  }

  private overstays(connection: ClientConnection, watch: Watch, othersWait: boolean): boolean {
    const { totals } = this;
    const { unsentBytes, takenBytes } = connection.account;
    const newlyTakenBytes = takenBytes - watch.takenBytes;
    watch.takenBytes = takenBytes;
    watch.idleTicks = newlyTakenBytes > 0 ? 0 : watch.idleTicks + 1;
    if (!connection.overflowing && totals.unsentBytes <= totals.smallBytesMax) {
      return totals.roomAwaited && totals.freeBytes <= 0 && watch.idleTicks >= PATIENCE_TICKS;
    }
    if (watch.idleTicks >= STALLED_PATIENCE_TICKS) return true;

    // One that holds a great deal, and is slow to take it, would set the pace of the whole cluster.
    if (!othersWait || unsentBytes <= totals.bytesMax / 4) return false;
    watch.stallTakenBytes += newlyTakenBytes;
    if (++watch.stallTicks < STALLED_PATIENCE_TICKS) return false;
    const tooSlow = watch.stallTakenBytes < unsentBytes;
    watch.stallTicks = watch.stallTakenBytes = 0;
    return tooSlow;
  }
}
