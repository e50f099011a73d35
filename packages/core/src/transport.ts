/** One end of an ordered stream of messages: arrays and maps of numbers, strings and bytes. */
export interface Connection {
  /** Encodes the message now, so its bytes may be reused. Does nothing once closed. */
  send(message: unknown): void;
  /** More is unsent than the other end is taking. `onDrain` follows when that has passed. */
  readonly congested: boolean;
  /** How much memory holds messages that were sent and that the other end has not taken yet. */
  readonly unsentBytes?: number;
  /** Stops `onMessage`, from the next message on, and so pushes back on the other end. */
  pause(): void;
  resume(): void;
  /** Stops `onMessage`, and closes once what was sent is on its way. */
  close(): void;
  /** Closes at once, and drops what is unsent. */
  destroy?(): void;
}

/** None of these is called from inside a method of the `Connection`. */
export interface ConnectionListener {
  /** The message's bytes may be kept. An `InputError` thrown here closes the connection. */
  onMessage(message: unknown): void;
  onDrain(): void;
  /** Part of a message has arrived, and the rest is still on its way. */
  onProgress?(): void;
  /** Called once, whichever end closed. */
  onClose(error?: Error): void;
}

export interface Rights {
  /** The client gave the admin token. Nothing less lets it deploy code. */
  readonly admin: boolean;
  /** It may change members, move the leader and back up: it is an admin, or no token is set at all. */
  readonly operator: boolean;
}

export interface TransportListener {
  /** An `InputError` thrown here closes the connection that the message came on. */
  onPeerMessage(from: number, message: unknown): void;
  /**
   * Part of a message has arrived from that peer, and the rest is still on its way. On a slow link
   * this is the only sign of life, because heartbeats wait behind the large message.
   */
  onPeerProgress?(from: number): void;
  onClient(connection: Connection, rights: Rights): ConnectionListener;
  /** This replica cannot go on, for instance because its peers know that it lost its data. */
  onFailure(error: Error): void;
}

/** A replica's network. */
export interface Transport {
  start(listener: TransportListener): Promise<void>;
  /** Whom to stay connected to. The list may hold this replica, and may come before `start`. */
  setMembers(members: readonly Member[]): void;
  /** Encodes the message now. It is dropped if the peer is out of reach or too far behind. */
  sendToPeer(id: number, message: unknown): void;
  close(): Promise<void>;
}

/** A client's network. It resolves after the handshake, and no message comes before that. */
export type Dial = (
  address: string,
  listener: ConnectionListener,
  signal: AbortSignal,
) => Promise<Connection>;

export interface Member {
  readonly id: number;
  /** `HOST:PORT`, for peers and clients alike. */
  readonly address: string;
  /** A learner follows the log and has no vote. */
  readonly voter: boolean;
}

/** Who belongs to a cluster. */
export interface Membership {
  /** Counts the changes; a new cluster starts at 0. */
  readonly version: number;
  readonly members: readonly Member[];
  /** Ids that have left and may never return. */
  readonly removed: readonly number[];
}
