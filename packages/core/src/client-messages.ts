import type { Membership } from './transport.js';

// What a client and a replica say after the handshake. Commands and results travel many to a
// message, as MessagePack values laid end to end inside one `bin`.

export type ClientMessage =
  | readonly [
      type: 'run',
      /** 0 will do when there are no writes. */
      session: number,
      /** The number of the first write; the others follow on. */
      firstSequence: number,
      /** The client will never again send, or ask about, a write with a lower number. */
      settledBelow: number,
      /** Each write is a `bin`. */
      writes: Uint8Array,
      /** Each read is an id, the count of this message's writes that precede it, and a `bin`. */
      reads: Uint8Array,
      /** How many of the writes, from the first, were also sent on an earlier connection. */
      repeats?: number,
      /**
       * Each write with a lower number precedes a command whose result the client has, so it must
       * not take effect anew. A client that gives this never repeats a write that has its result.
       */
      passedBelow?: number,
      /** A refusal among the results may have a third element, the JSON of its details. */
      takesDetails?: boolean,
    ]
  | readonly [type: 'call', id: number, name: string, ...args: unknown[]];

/** What a client sends to any replica about its watches. */
export type WatchMessage =
  | readonly [
      type: 'watch',
      /** Each is an id above all earlier ones, a `bin`, a `bin` or nil, and a revision or nil. */
      watches: Uint8Array,
      /** The client wants to hear at once when the watches have got past this slot. */
      awaitedSlot?: number,
    ]
  | readonly [type: 'unwatch', ids: Uint8Array];

/** With `more`, the list goes on in the next such message, and may be cut anywhere. */
export type EventsMessage = readonly [type: 'events', list: Uint8Array, more: boolean];

/** The first element of each array in an `events` message. */
export const eventKinds = {
  /** `[1, ids, revision, changes]` */
  event: 1,
  /** `[2, id, revision]`: the watches up to that id have been sent every event up to the revision. */
  progress: 2,
  /** `[3, ids, code, message]` */
  ended: 3,
  /** `[4, ids, revision]`, for watches that gave no revision. */
  started: 4,
} as const;

export type Refusal = readonly [code: string, message: string];

export type ReplicaMessage =
  /** Each result is the write's number or the read's id, then a `bin` or a `Refusal`. */
  | readonly [type: 'results', writes: Uint8Array, reads: Uint8Array]
  | readonly [type: 'return', id: number, refusal: Refusal | null, value: unknown]
  | readonly [type: 'members', addresses: readonly string[]]
  /** The replica does not lead, and closes the connection. Send again what has no result. */
  | readonly [type: 'redirect', leader: string | null, addresses: readonly string[]]
  /** The session is gone. No write on this connection that has no result was applied through it. */
  | readonly [type: 'expired']
  /** The last message broke the protocol, and the connection closes. */
  | readonly [type: 'error', code: string, message: string]
  /** The replica is still at work on something. */
  | readonly [type: 'alive'];

/** What the call `status` returns: one replica's own view. */
export interface ReplicaReport {
  readonly clusterName: string;
  readonly id: number;
  readonly role: 'leader' | 'follower' | 'learner';
  readonly leaderId: number | null;
  readonly ballot: number;
  readonly commitIndex: number;
  /** The slot that `keys` and `digest` describe. */
  readonly appliedIndex: number;
  readonly keys: number;
  readonly digest: string;
  /** The replica lost its log and does not vote in elections until it has caught up. */
  readonly repairing: boolean;
  readonly membership: Membership;
  /** The level of formats and features that the cluster uses. The first release leaves it out. */
  readonly level?: number;
  /** The highest level that this replica offers. */
  readonly levelMax?: number;
  /** What an operator should know of. The first release leaves it out. */
  readonly alerts?: readonly Alert[];
}

/** A condition that lasts until its cause is gone. */
export interface Alert {
  /** Stable, such as `DIGESTS_DIFFER`. */
  readonly code: string;
  /** One line that names the cause and the remedy. */
  readonly message: string;
}
