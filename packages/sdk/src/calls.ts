import type { Refusal } from '@psmr/core';
import { type Failure, RequestError } from './errors.js';
import type { Link } from './link.js';

const CALLS_MAX = 1024;

interface Call {
  readonly name: string;
  readonly args: readonly unknown[];
  readonly issuedMs: number;
  /** It changes something, and a leader may have received it. */
  sent: boolean;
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
      const call = { name, args, issuedMs, sent: false, resolve, reject };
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
    if (refusal) call?.reject(new RequestError(refusal[0], refusal[1], 'not-applied'));
    else call?.resolve(value);
  }

  failIssuedBy(timeMs: number, { code, message }: Failure): void {
    for (const [id, call] of this.byId) {
      if (call.issuedMs > timeMs) break;
      this.byId.delete(id);
      call.reject(new RequestError(code, message, call.sent ? 'unknown' : 'not-applied'));
    }
  }

  private send(id: number, call: Call): void {
    call.sent = call.args.length > 0;
    this.link.send(['call', id, call.name, ...call.args]);
  }
}
