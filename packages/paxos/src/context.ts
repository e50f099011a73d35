import type { Acceptor } from './acceptor.js';
import type { Arrivals } from './arrivals.js';
import type { Tuning } from './options.js';
import type { Outbox } from './outbox.js';

/** What the roles of one replica have in common. */
export interface Context {
  readonly id: number;
  readonly tuning: Tuning;
  readonly acceptor: Acceptor;
  readonly arrivals: Arrivals;
  readonly outbox: Outbox;
}
