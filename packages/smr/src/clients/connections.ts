import type { Logger, Membership } from '@psmr/core';
import type { Addresses } from '../membership/addresses.js';
import type { ClientConnection, ConnectionHost } from './connection.js';
import { ReplyBudget, type ReplyStats } from './reply-budget.js';

/** By the clock and not in ticks, which come late when the replica is busy. */
const KEEP_ALIVE_MS = 190;

const CLOSED_SLOW_CLIENTS =
  'closed clients that held others up by not taking their replies; they must read faster or ask for less at once';

/** What the replica sends to all its clients: results, the list of members, and signs of life. */
export class Connections implements ConnectionHost {
  readonly budget = new ReplyBudget();
  /** Those that have sent work to the present leader. */
  readonly served = new Set<ClientConnection>();
  /** Those that have asked for a watch. They too need to know where else they can go. */
  readonly watching = new Set<ClientConnection>();
  /** Those that have sent part of a message since the last sign of life. */
  readonly uploading = new Set<ClientConnection>();
  private readonly withResults: ClientConnection[] = [];
  private readonly addresses: Addresses;
  private readonly logger: Logger;
  private announced: Membership;
  private keptAliveMs = Number.NEGATIVE_INFINITY;

  constructor(addresses: Addresses, logger: Logger) {
    this.addresses = addresses;
    this.logger = logger;
    this.announced = addresses.membership();
  }

  onResults(connection: ClientConnection): void {
    this.withResults.push(connection);
  }

  serve(connection: ClientConnection): void {
    if (this.served.has(connection)) return;
    this.served.add(connection);
    connection.send(['members', this.memberAddresses()]);
  }

  redirect(connection: ClientConnection, leaderId: number | undefined): void {
    const leader = this.addresses.membership().members.find(({ id }) => id === leaderId);
    connection.end(['redirect', leader?.address ?? null, this.memberAddresses()]);
  }

  /** Sends the results that have gathered, and returns whether there were any. */
  flush(): boolean {
    const { withResults } = this;
    if (withResults.length === 0) return false;
    for (const connection of withResults) connection.flush();
    withResults.length = 0;
    return true;
  }

  announceMembers(): void {
    if (this.announced === this.addresses.membership()) return;
    this.announced = this.addresses.membership();
    for (const connection of new Set([...this.served, ...this.watching]))
      connection.send(['members', this.memberAddresses()]);
  }

  tick(nowMs: number): void {
    const clients = this.budget.tick(this.served);
    if (clients > 0) this.logger.warn({ clients }, CLOSED_SLOW_CLIENTS);
    if (nowMs - this.keptAliveMs < KEEP_ALIVE_MS) return;
    this.keptAliveMs = nowMs;
    for (const connection of this.served) connection.keepAlive();
    // A client that hears nothing while its large message crosses a slow link would send it again.
    for (const connection of this.uploading) connection.sendAlive();
    this.uploading.clear();
  }

  stats(): ReplyStats {
    const { totals, closedClients } = this.budget;
    const heldClients = [...this.served].filter(({ paused }) => paused).length;
    return { unsentBytes: totals.unsentBytes, heldClients, closedClients };
  }

  private memberAddresses(): string[] {
    return this.addresses.membership().members.map(({ address }) => address);
  }
}
