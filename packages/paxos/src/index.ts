/**
 * Multi-Paxos as a pure state machine. Messages, ticks and proposals go in; what to send, what to
 * persist and what is chosen come out. The README has a cluster in memory.
 */

export { type Message, parseMessage } from './messages.js';
export type { PaxosOptions, Tuning } from './options.js';
export type { Effects, Envelope } from './outbox.js';
export { type Chosen, type Leadership, Paxos } from './paxos.js';
