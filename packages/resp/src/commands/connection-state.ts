import type { Protocol } from '../protocol/reply-writer.js';
import type { Transaction, Watches } from './transaction-state.js';

/** What commands may know of the listener. */
export interface ListenerView {
  readonly port: number;
  readonly clientsMax: number;
  readonly needsPassword: boolean;
  accepts(passwordHash: Buffer): boolean;
  /** The figures that INFO gives. */
  stats(): { readonly connections: number; readonly commands: number };
}

/** What one connection has said so far, which decides what its next request means. */
export class ConnectionState {
  readonly listener: ListenerView;
  readonly id: number;
  protocol: Protocol = 2;
  authenticated: boolean;
  /** The hash of the password that the client logged in with. */
  passwordHash: Buffer | undefined = undefined;
  name = '';
  quitting = false;
  transaction: Transaction | undefined = undefined;
  watches: Watches | undefined = undefined;

  constructor(listener: ListenerView, id: number) {
    this.listener = listener;
    this.id = id;
    this.authenticated = !listener.needsPassword;
  }

  get heldBytes(): number {
    return (this.transaction?.heldBytes ?? 0) + (this.watches?.heldBytes ?? 0);
  }

  unwatch(): void {
    this.watches = undefined;
  }

  endTransaction(): void {
    this.transaction = undefined;
    this.unwatch();
  }
}
