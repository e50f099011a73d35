import {
  type Connection,
  type ConnectionListener,
  InputError,
  type Logger,
  type Membership,
  type ReplicaReport,
  type Rights,
} from '@psmr/core';
import { count, leaderCalls } from './calls.js';
import { Client, type ClientHost } from './client.js';
import { Office, type OfficeParts } from './office.js';
import { ReplyBudget, type ReplyStats } from './reply-budget.js';
import type { Request } from './request.js';
import type { Refused } from './results.js';
import { Run } from './run.js';

/** By the clock and not in ticks, which come late when the replica is busy. */
const REASSURE_MS = 190;
const CALL_WEIGHT_BYTES = 1024;

const CLOSED_SLOW_CLIENTS =
  'closed clients that held others up by not taking their replies; they must read faster or ask for less at once';

const FORBIDDEN: Refused = {
  code: 'FORBIDDEN',
  message: 'this needs the admin token; the replicas must have one, and the client must give it',
};

export interface ReceptionParts extends OfficeParts {
  report(): ReplicaReport;
  readonly logger: Logger;
  fail(error: unknown): void;
  /** The members, at the addresses where they are now. It is the same object until they change. */
  membership(): Membership;
}

/** Where client connections arrive. A leader serves them from its office; others point the way. */
export class Reception {
  private readonly parts: ReceptionParts;
  private current: Office | undefined;
  private membership: Membership;
  private readonly withResults: Client[] = [];
  /** Clients that have sent part of a message since they were last reassured. */
  private readonly uploading = new Set<Client>();
  private readonly budget = new ReplyBudget();
  private readonly host: ClientHost = {
    totals: this.budget.totals,
    onResults: (client) => this.withResults.push(client),
    onSent: (client) => this.budget.watch(client),
  };
  private reassuredMs = Number.NEGATIVE_INFINITY;

  constructor(parts: ReceptionParts) {
    this.parts = parts;
    this.membership = parts.membership();
  }

  /** The office of the present ballot, if this replica leads. Asking ends one that is over. */
  get office(): Office | undefined {
    const { leadership } = this.parts.paxos;
    if (leadership !== this.current?.leadership) {
      for (const client of this.current?.clients ?? []) this.redirect(client);
      this.current?.close();
      this.current = leadership && new Office(this.parts, leadership);
    }
    return this.current;
  }

  accept(connection: Connection, rights: Rights): ConnectionListener {
    const client = new Client(connection, rights, this.host);
    return {
      onMessage: (message) => {
        try {
          this.onMessage(client, message);
        } catch (error) {
          if (error instanceof InputError) throw error;
          this.parts.fail(error);
        }
        this.parts.wake();
      },
      onDrain: () => {
        client.onDrain();
        this.parts.wake();
      },
      onProgress: () => {
        this.uploading.add(client);
        // A busy leader does not let every client finish a large message before it stops them.
        client.office?.weigh(client, 0);
      },
      onClose: () => {
        client.onClose();
        client.office?.forget(client);
      },
    };
  }

  onSubmitted({ client, weightBytes, reservation }: Request): void {
    client.office?.unweigh(weightBytes);
    reservation?.leave();
  }

  stats(): ReplyStats {
    const { totals, closedClients } = this.budget;
    let heldClients = 0;
    for (const client of this.current?.clients ?? []) if (client.held) heldClients++;
    return { unsentBytes: totals.unsentBytes, heldClients, closedClients };
  }

  /** The replica is stopping. */
  close(): void {
    this.current?.close();
  }

  flush(): void {
    for (const client of this.withResults) client.flush();
    // Results open their clients' windows, and replies that have left make room for others.
    const windowsOpened = this.withResults.length > 0 && Boolean(this.current?.unadmitted.length);
    this.withResults.length = 0;
    if (this.budget.recount() || windowsOpened) this.parts.wake();
    if (this.membership === this.parts.membership()) return;
    this.membership = this.parts.membership();
    for (const client of this.current?.clients ?? []) client.send(['members', this.addresses()]);
  }

  tick(): void {
    const { office } = this;
    office?.tick();
    const clients = this.budget.tick(office?.clients ?? []);
    if (clients > 0) this.parts.logger.warn({ clients }, CLOSED_SLOW_CLIENTS);
    const nowMs = this.parts.runtime.monotonicMs();
    if (nowMs - this.reassuredMs < REASSURE_MS) return;
    this.reassuredMs = nowMs;
    for (const client of office?.clients ?? []) client.reassure();
    // A client that hears nothing while its large message crosses a slow link would send it again.
    for (const client of this.uploading) client.sendAlive();
    this.uploading.clear();
  }

  private onMessage(client: Client, message: unknown): void {
    if (!Array.isArray(message)) throw new InputError('MALFORMED', 'a message must be an array');
    if (message[0] === 'call') {
      this.onCall(client, count(message[1]), message[2], message.slice(3));
      return;
    }
    if (message[0] !== 'run')
      throw new InputError('MALFORMED', 'a message must be a run or a call');
    const run = new Run(message);
    this.officeFor(client)?.unadmitted.add(client, run);
  }

  private onCall(client: Client, id: number, name: unknown, args: unknown[]): void {
    client.unanswered++;
    const call = leaderCalls.get(name);
    if (name === 'status') client.answerCall(id, undefined, this.parts.report());
    else if (!call)
      client.answerCall(id, { code: 'UNKNOWN_CALL', message: 'there is no such call' });
    else if (call.operatorsOnly && !client.rights.operator) client.answerCall(id, FORBIDDEN);
    else {
      const office = this.officeFor(client);
      if (!office) return;
      const done = (refusal?: Refused, value?: unknown): void => {
        office.unweigh(CALL_WEIGHT_BYTES);
        client.answerCall(id, refusal, value);
      };
      call.run({ client, office, args, done });
      office.weigh(client, CALL_WEIGHT_BYTES);
    }
  }

  private officeFor(client: Client): Office | undefined {
    const { office } = this;
    if (!office) this.redirect(client);
    if (!office || client.closed) return undefined;
    if (!client.office) {
      client.office = office;
      office.clients.add(client);
      client.send(['members', this.addresses()]);
    }
    return office;
  }

  private redirect(client: Client): void {
    const { leaderId } = this.parts.paxos;
    const leader = this.parts.membership().members.find(({ id }) => id === leaderId);
    client.end(['redirect', leader?.address ?? null, this.addresses()]);
  }

  private addresses(): string[] {
    return this.parts.membership().members.map((member) => member.address);
  }
}
