import type { Refusal } from '@psmr/core';
import type { LeaderConnection } from '../connection/leader-connection.js';
import { type Failure, INCONCLUSIVE_CODES, RequestError } from '../errors.js';

const CALLS_MAX = 1024;
const CHANGING = new Set(['addMember', 'removeMember', 'transferLeadership', 'resetClock']);

interface Call {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly issuedMs: number;
  /** How often it has been sent, if it changes the cluster. It stays 0 for any other call. */
  changesSent: number;
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/**
 * Requests to the leader other than commands. After a lost connection each is sent again, which is
 * harmless: a repeated change does nothing more, and a backup ends with its connection.
 */
export class Calls {
  private readonly leader: LeaderConnection;
  private readonly byId = new Map<number, Call>();
  /** Id 0 is for greetings and for closing a session, and 1 for opening one. */
  private nextId = 2;

  constructor(leader: LeaderConnection) {
    this.leader = leader;
  }

  get size(): number {
    return this.byId.size;
  }

  make(name: string, args: readonly unknown[], issuedMs: number): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.byId.size >= CALLS_MAX) {
        throw new RequestError(
          'OVERLOADED',
          'too many calls are waiting; try again',
          'not-applied',
        );
      }
      const id = this.nextId++;
      const call = { name, args, issuedMs, changesSent: 0, resolve, reject };
      this.byId.set(id, call);
      if (this.leader.up) this.send(id, call);
    });
  }

  sendAll(): void {
    for (const [id, call] of this.byId) this.send(id, call);
  }

  onReturn(id: number, refusal: Refusal | null, value: unknown): void {
    const call = this.byId.get(id);
    this.byId.delete(id);
    if (!call || !refusal) {
      call?.resolve(value);
      return;
    }
    const [code, reason] = refusal;
    const message =
      code === 'UNKNOWN_CALL'
        ? `the replica is too old to know the call ${call.name}; upgrade every replica, then try again`
        : reason;
    // One leader's refusal says nothing of what an earlier one may have proposed.
    const unsure = call.changesSent > 1 || INCONCLUSIVE_CODES.has(code);
    call.reject(new RequestError(code, message, unsure ? 'unknown' : 'not-applied'));
  }

  failIssuedBy(timeMs: number, { code, message }: Failure): void {
    for (const [id, call] of this.byId) {
      if (call.issuedMs > timeMs) break;
      this.byId.delete(id);
      call.reject(
        new RequestError(code, message, call.changesSent > 0 ? 'unknown' : 'not-applied'),
      );
    }
  }

  private send(id: number, call: Call): void {
    if (CHANGING.has(call.name)) call.changesSent++;
    this.leader.send(['call', id, call.name, ...call.args]);
  }
}
