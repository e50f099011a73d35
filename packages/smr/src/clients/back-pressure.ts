import type { ClientConnection } from './connection.js';

/** With this much waiting for the log or the executor, the leader stops reading from clients. */
const WAITING_BYTES_MAX = 16 * 1024 * 1024;

/** Counts the work that clients have brought to one leader, and pauses those that add to too much. */
export class BackPressure {
  waitingBytes = 0;
  /** They resume in the order in which they were paused. */
  private readonly paused = new Set<ClientConnection>();

  add(connection: ClientConnection, weightBytes: number): void {
    this.waitingBytes += weightBytes;
    if (this.waitingBytes <= WAITING_BYTES_MAX) return;
    connection.pause('replica busy');
    this.paused.add(connection);
  }

  remove(weightBytes: number): void {
    this.waitingBytes -= weightBytes;
    if (this.paused.size === 0 || this.waitingBytes > WAITING_BYTES_MAX / 2) return;
    for (const connection of this.paused) connection.resume('replica busy');
    this.paused.clear();
  }

  forget(connection: ClientConnection): void {
    this.paused.delete(connection);
  }
}
