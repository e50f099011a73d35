import type { Refusal } from '@psmr/core';
import type { Link } from './connection/link.js';
import { type Failure, INCONCLUSIVE_CODES, RequestError } from './errors.js';

const CALLS_MAX = 1024;
const CHANGING = new Set(['addMember', 'removeMember', 'transferLeadership', 'resetClock']);

interface Call {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly issuedMs: number;
  /** How often it has been sent, if it is one that changes the cluster. */
  risks: number;
  resolve(value: unknown): void;
  reject(error: Error): void;
}

/** Requests to the leader other than commands. Each is harmless to repeat. */
export class Calls {
  private readonly link: Link;
  private readonly byId = new Map<number, Call>();
  /** Id 0 is the link's own, and 1 opens sessions. */
  private nextId = 2;

  constructor(link: Link) {
    this.link = link;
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
      const call = { name, args, issuedMs, risks: 0, resolve, reject };
      this.byId.set(id, call);
      if (this.link.up) this.send(id, call);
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
    const unsure = call.risks > 1 || INCONCLUSIVE_CODES.has(code);
    call.reject(new RequestError(code, message, unsure ? 'unknown' : 'not-applied'));
  }

  failIssuedBy(timeMs: number, { code, message }: Failure): void {
    for (const [id, call] of this.byId) {
      if (call.issuedMs > timeMs) break;
      this.byId.delete(id);
      call.reject(new RequestError(code, message, call.risks > 0 ? 'unknown' : 'not-applied'));
    }
  }

  private send(id: number, call: Call): void {
    if (CHANGING.has(call.name)) call.risks++;
    this.link.send(['call', id, call.name, ...call.args]);
  }
}
