import { type Connection, type ConnectionListener, InputError, type Rights } from '@psmr/core';
import type { Leadership, Paxos } from '@psmr/paxos';
import type { Supervisor } from '../base/supervisor.js';
import { ClientConnection } from '../clients/connection.js';
import type { Connections } from '../clients/connections.js';
import { clientCalls, operatorCalls } from '../leader/calls.js';
import type { Leader } from '../leader/leader.js';
import type { Backups } from '../snapshots/backups.js';
import type { WatchHub } from '../watches/hub.js';
import { bytes, count } from '../wire/fields.js';
import type { Done, Refused } from '../wire/results.js';
import { RunMessage } from '../wire/run-message.js';

const CALL_WEIGHT_BYTES = 1024;

const UNKNOWN_CALL: Refused = { code: 'UNKNOWN_CALL', message: 'there is no such call' };
const FORBIDDEN: Refused = {
  code: 'FORBIDDEN',
  message: 'this needs the admin token; the replicas must have one, and the client must give it',
};

export interface RouterParts {
  readonly paxos: Paxos;
  readonly connections: Connections;
  readonly watches: WatchHub;
  readonly backups: Backups;
  readonly supervisor: Supervisor;
  lead(leadership: Leadership): Leader;
  /** The answer to the call `status`. */
  report(): object;
  wake(): void;
}

/** Where clients' messages arrive. It passes them to this replica's leader, or redirects the client. */
export class Router {
  /** As of the last `reconcileLeader`. */
  leader: Leader | undefined;
  private readonly parts: RouterParts;

  constructor(parts: RouterParts) {
    this.parts = parts;
  }

  /** Ends the leader and its connections if Paxos has ended its ballot, and makes one for a new ballot. */
  reconcileLeader(): Leader | undefined {
    const { paxos, connections, lead } = this.parts;
    const { leadership } = paxos;
    if (leadership === this.leader?.leadership) return this.leader;
    for (const connection of connections.served) connections.redirect(connection, paxos.leaderId);
    connections.served.clear();
    this.leader?.admission.close();
    this.leader = leadership && lead(leadership);
    return this.leader;
  }

  accept(link: Connection, rights: Rights): ConnectionListener {
    const { connections, supervisor, wake } = this.parts;
    const connection = new ClientConnection(link, rights, connections);
    return {
      onMessage: (message) => {
        try {
          this.onMessage(connection, message);
        } catch (error) {
          if (error instanceof InputError) throw error;
          supervisor.fail(error);
        }
        wake();
      },
      onDrain() {
        connection.onDrain();
        wake();
      },
      onProgress: () => {
        connections.uploading.add(connection);
        // A busy leader does not let every client finish a large message before it pauses them.
        if (connections.served.has(connection)) this.leader?.backPressure.add(connection, 0);
      },
      onClose: () => {
        connection.onClose();
        connections.served.delete(connection);
        this.parts.watches.forget(connection);
        this.leader?.backPressure.forget(connection);
        this.leader?.queue.remove(connection);
      },
    };
  }

  private onMessage(connection: ClientConnection, message: unknown): void {
    if (!Array.isArray(message)) throw new InputError('MALFORMED', 'a message must be an array');
    if (message[0] === 'run') {
      const run = new RunMessage(message);
      connection.takesDetails = message[8] === true;
      this.leaderFor(connection)?.queue.add(connection, run);
    } else if (message[0] === 'call') {
      this.onCall(connection, count(message[1]), message[2], message.slice(3));
    } else if (message[0] === 'watch') {
      this.parts.watches.watch(connection, bytes(message[1]), count(message[2] ?? 0));
    } else if (message[0] === 'unwatch') {
      this.parts.watches.unwatch(connection, bytes(message[1]));
    } else
      throw new InputError('MALFORMED', 'a message must be a run, a call, a watch or an unwatch');
  }

  private onCall(connection: ClientConnection, id: number, name: unknown, args: unknown[]): void {
    const { backups, report } = this.parts;
    const call = clientCalls.get(name) ?? operatorCalls.get(name);
    const forbidden = operatorCalls.has(name) && !connection.rights.operator;
    connection.unanswered++;
    if (name === 'status') connection.answerCall(id, undefined, report());
    else if (!call || forbidden) connection.answerCall(id, call ? FORBIDDEN : UNKNOWN_CALL);
    else {
      const leader = this.leaderFor(connection);
      if (!leader) return;
      const done: Done = (refusal, value) => {
        leader.backPressure.remove(CALL_WEIGHT_BYTES);
        connection.answerCall(id, refusal, value);
      };
      call({ connection, leader, backups, args, done });
      leader.backPressure.add(connection, CALL_WEIGHT_BYTES);
    }
  }

  private leaderFor(connection: ClientConnection): Leader | undefined {
    const { paxos, connections } = this.parts;
    const leader = this.reconcileLeader();
    if (!leader) connections.redirect(connection, paxos.leaderId);
    if (connection.closed) return undefined;
    connections.serve(connection);
    return leader;
  }
}
